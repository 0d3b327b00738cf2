"""What any matrix leaves of von Karman turbulence, from dense covariances that share no code with altomo.

A system is the resolved file of a result. It has slope sensors in the default order with the default masks,
and Gaussian mirrors with every actuator. Paths are in nm, and slopes in arcsec.
"""

import functools

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.special
from scipy.spatial.distance import cdist

ARCSEC = np.pi / 648000
TABLE_STEP = 2e-5


@functools.cache
def covariance_table(outer_scale):
    """The covariance for an r0 of 1 m, against the fourth root of the distance."""
    argument = 2 * np.pi * (TABLE_STEP * np.arange(200_000).clip(1e-3)) ** 4 / outer_scale
    gamma = scipy.special.gamma
    size = gamma(11 / 6) * (24 / 5 * gamma(6 / 5)) ** (5 / 6) / (2 ** (5 / 6) * np.pi ** (8 / 3))
    shape = argument ** (5 / 6) * scipy.special.kv(5 / 6, argument)
    return size * outer_scale ** (5 / 3) * shape * (500 / (2 * np.pi)) ** 2


def between(first, second, outer_scale):
    place = np.sqrt(cdist(first, second)) ** 0.5 / TABLE_STEP
    node, table = place.astype(int), covariance_table(outer_scale)
    return table[node] + (place - node) * (table[node + 1] - table[node])


def projector(modes):
    basis = scipy.linalg.orth(modes) if modes.size else modes
    return np.eye(len(modes)) - basis @ basis.T


def modes_of(mirror):
    return np.load(mirror["modes"]) if "modes" in mirror else np.eye(mirror["actuators"] ** 2)


class Sensor:
    """Mean gradients, as sums of the path along the outlines of the subapertures."""

    def __init__(self, star, telescope):
        diameter, hole, across = telescope["diameter_m"], telescope["obscuration"], star["samples"]
        self.direction = np.array([star["x_arcsec"], star["y_arcsec"]]) * ARCSEC
        self.altitude = star.get("altitude_m", np.inf)
        if across == 1:
            turns = np.exp(2j * np.pi * np.arange(64) / 64)
            normals = np.c_[turns.real, turns.imag]
            self.points, self.centres = np.r_[normals, hole * normals] * diameter / 2, np.zeros((1, 2))
            weights = np.r_[normals, -hole * normals].T / (16 * diameter * (1 - hole**2))
            blind = np.zeros((2, 0))
        else:
            side = diameter / across
            grid = np.indices((across, across)).reshape(2, -1)[::-1].T
            centres = (grid + 0.5) * side - diameter / 2
            radii = np.hypot(*centres.T) / (diameter / 2)
            self.centres = centres[(radii <= 1 + 1e-9) & (radii >= hole - 1e-9)]
            nodes, shares = np.polynomial.legendre.leggauss(5)
            edges = np.array([(end, node) for end in (1, -1) for node in nodes]) * side / 2
            points = np.concatenate([self.centres[:, None] + own for own in (edges, edges[:, ::-1])])
            self.points, places = np.unique(points.reshape(-1, 2).round(9) + 0, axis=0, return_inverse=True)
            weights = np.zeros((len(points), len(self.points)))
            np.put_along_axis(weights, places.reshape(len(points), -1), np.r_[shares, -shares] / 2 / side, 1)
            modes = np.c_[np.repeat(np.eye(2), len(self.centres), 0), self.centres.T.ravel()]
            blind = modes[:, : {"tilt": 2, "focus": 3}.get(star["blind"], 0)]
        self.weights = scipy.sparse.csr_array(weights * 1e-9 / ARCSEC)
        self.seen = projector(blind)
        slant = np.cos(np.radians(telescope["zenith_angle_deg"]))
        curvature = star.get("sodium_altitude_rms_m", 0) * slant / self.altitude**2
        self.sodium = self.seen @ self.centres.T.ravel() * curvature / ARCSEC


class Dense:
    """The covariances of a system's layers, with the frames as late and as filtered as its loop has them."""

    def __init__(self, system, has_lag=True, points=1200):
        self.system = system
        telescope, air, science = system["telescope"], system["atmosphere"], system["science"]
        self.airmass = 1 / np.cos(np.radians(telescope["zenith_angle_deg"]))
        self.sensors = [Sensor(star, telescope) for star in system["star"]]
        area = np.linspace(telescope["obscuration"] ** 2, 1, 2 * points + 1)[1::2]
        spiral = np.sqrt(area) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(points))
        self.points = np.c_[spiral.real, spiral.imag] * telescope["diameter_m"] / 2
        modes = np.c_[np.ones(points), self.points][:, : {"piston": 1, "tilt": 3}[science["remove"]]]
        self.removed = scipy.linalg.orth(modes)
        self.directions = np.array(science["directions_arcsec"]) * ARCSEC * self.airmass
        self.shares = self.frame_shares(system.get("control") if has_lag else None)
        speeds = np.array(air.get("wind_speeds_m_s", [0] * len(air["heights_m"])))
        angles = np.radians(air.get("wind_directions_deg", 0 * speeds))
        steps = speeds[:, None] * np.c_[np.cos(angles), np.sin(angles)] / system["star"][0]["frame_rate_hz"]
        self.layers = [self.layer(*own) for own in zip(air["heights_m"], steps, strict=True)]
        own = between(self.points, self.points, air["outer_scale_m"])
        self.uncorrected = np.trace(self.kept(own)) / points

    @staticmethod
    def frame_shares(control):
        """The share of the frame of each age in what is on the mirrors."""
        if control is None:
            return np.ones(1)
        memory = control["gain"] * (1 - control["gain"]) ** np.arange(100)
        memory = memory[: 1 + np.flatnonzero(abs(memory) > 3e-4)[-1]]
        whole, part = divmod(control["delay_frames"], 1)
        return np.convolve(memory / memory.sum(), [0] * int(whole) + [1 - part, part])

    def kept(self, paths):
        return paths - self.removed @ (self.removed.T @ paths)

    def footprints(self, height):
        return [
            own.points * (1 - height / own.altitude) + own.direction * self.airmass * height
            for own in self.sensors
        ]

    def layer(self, height, step):
        """For a whole atmosphere with an r0 of 1 m there: among the slopes, and with each direction."""
        outer_scale = self.system["atmosphere"]["outer_scale_m"]
        rays = np.concatenate(self.footprints(height))
        weights = scipy.sparse.block_diag([own.weights for own in self.sensors]).tocsr()
        seen = scipy.linalg.block_diag(*[own.seen for own in self.sensors])
        overlaps = np.correlate(self.shares, self.shares, "full")[len(self.shares) - 1 :]
        half = sum(
            (share if lag else share / 2) * between(rays + lag * step, rays, outer_scale)
            for lag, share in enumerate(overlaps)
            if share
        )
        half = seen @ (weights @ (weights @ half).T) @ seen

        def cross(direction):
            paths = sum(
                share * between(rays + age * step, self.points + direction * height, outer_scale)
                for age, share in enumerate(self.shares)
                if share
            )
            return self.kept((seen @ (weights @ paths)).T)

        return half + half.T, np.array([cross(direction) for direction in self.directions])

    def under(self, air=None):
        """The strength, `C_yy + N` and each `C_sy`, under the system's atmosphere or a measured one."""
        stated = self.system["atmosphere"] | {"noise": [star["noise_arcsec"] for star in self.system["star"]]}
        air = air or stated
        strength = air["r0_m"] ** (-5 / 3) * self.airmass
        among, cross = (
            strength * np.tensordot(air["fractions"], own, 1) for own in zip(*self.layers, strict=True)
        )
        counts = [len(own.seen) for own in self.sensors]
        gains = np.repeat(air.get("gains", [1] * len(counts)), counts)
        sodium = np.concatenate([own.sodium for own in self.sensors])
        noise = np.diag(np.repeat(air["noise"], counts) ** 2) * (self.shares @ self.shares)
        return strength, (among + np.outer(sodium, sodium)) * np.outer(gains, gains) + noise, cross * gains

    def shapes(self):
        """For each direction, the path at each point for a unit of each command."""

        def of_mirror(mirror, direction):
            across = mirror["actuators"]
            places = (np.indices((across, across)).reshape(2, -1)[::-1].T - (across - 1) / 2) * mirror[
                "pitch_m"
            ]
            distances = cdist(self.points + direction * mirror["range_m"] / self.airmass, places)
            shapes = mirror["scale"] * mirror["coupling"] ** ((distances / mirror["pitch_m"]) ** 2)
            return shapes @ modes_of(mirror)

        mirrors = self.system["mirror"]
        return np.array(
            [self.kept(np.hstack([of_mirror(own, to) for own in mirrors])) for to in self.directions]
        )

    def errors(self, estimates, air=None):
        """In each direction and over the field, for matrices from slopes to the paths at the points."""
        strength, among, cross = self.under(air)
        added = np.einsum("dpm,dpm->d", estimates, estimates @ among - 2 * cross) / len(self.points)
        variances = strength * self.uncorrected + added
        return np.sqrt(variances), np.sqrt(np.average(variances, weights=self.system["science"]["weights"]))

    def of_control(self, control, air=None):
        """The field's error for a matrix whose commands cancel the turbulence."""
        return self.errors(-self.shapes() @ control, air)[1]

    def best_estimates(self, live=None, air=None):
        """From all the values, or from those that are `live` alone."""
        _, among, cross = self.under(air)
        if live is None:
            return cross @ np.linalg.inv(among)
        blind = np.eye(len(among)) - scipy.linalg.block_diag(*[own.seen for own in self.sensors])
        kept = scipy.linalg.null_space(np.r_[blind, np.eye(len(among))[~live]], rcond=1e-9)
        return cross @ kept @ np.linalg.solve(kept.T @ among @ kept, kept.T)

    def least_error(self, live=None):
        """That of the best matrix for the mirrors, or with none, of a perfect corrector in each direction."""
        estimates = self.best_estimates(live)
        if not self.system.get("mirror"):
            return self.errors(estimates)[1]
        shapes, roots = self.shapes(), np.sqrt(self.system["science"]["weights"])[:, None, None]
        stacked = np.concatenate(roots * shapes)
        # Without the least penalty on strokes, actuators that nothing sees would be free.
        modes = scipy.linalg.block_diag(*map(modes_of, self.system["mirror"]))
        strokes, normal = modes.T @ modes, stacked.T @ stacked
        normal += 1e-7 * (np.diag(normal) / np.diag(strokes)).max() * strokes
        return self.of_control(-np.linalg.solve(normal, stacked.T @ np.concatenate(roots * estimates)))
