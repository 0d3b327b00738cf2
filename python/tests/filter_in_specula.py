"""The Kalman filter against the static and the predictive matrix, with three mirrors in SPECULA 1.1.

    python python/tests/filter_in_specula.py [--seeds 5] [--frames 250] [--settling 200] [--gains 0.5 0.2]

An 8 m telescope has five lasers and three tip-tilt stars, all with geometric sensors and white noise. altomo
is given the masks, the measured interaction matrix, and the true layers and winds. Every reconstructor is
scored on the same frames of the same skies, by the H-band long-exposure Strehl ratio on each of nine
directions' own axis, which includes tilt. SPECULA is not among the test dependencies: `pip install specula`.

Geometric sensors and propagation are linear. SPECULA therefore runs each sky once, with flat mirrors, and
each loop adds SPECULA's response to its own commands. That equals closing the loop through its objects.
"""

import logging
import tempfile

import numpy as np
import specula
from filter_comparison import laws, options, report

import altomo

# SPECULA's modules can only be imported once it has chosen a device, which here is the CPU.
specula.init(-1, precision=0, log_level=logging.WARNING)

from specula.base_value import BaseValue  # noqa: E402
from specula.data_objects.ifunc import IFunc  # noqa: E402
from specula.data_objects.pupilstop import Pupilstop  # noqa: E402
from specula.data_objects.simul_params import SimulParams  # noqa: E402
from specula.data_objects.source import Source  # noqa: E402
from specula.data_objects.subap_data import SubapData  # noqa: E402
from specula.lib.compute_zonal_ifunc import compute_zonal_ifunc  # noqa: E402
from specula.processing_objects.atmo_evolution import AtmoEvolution  # noqa: E402
from specula.processing_objects.atmo_propagation import AtmoPropagation  # noqa: E402
from specula.processing_objects.dm import DM  # noqa: E402
from specula.processing_objects.ideal_derivative_sensor import IdealDerivativeSensor  # noqa: E402

DIAMETER_M, OBSCURATION, PIXELS, RATE_HZ, DELAY, GAIN = 8.0, 0.14, 60, 500, 2, 0.5
PIXEL_M, WAVELENGTH_NM, SENSOR_FIELD_ARCSEC, SODIUM_M = DIAMETER_M / PIXELS, 1650, 4.0, 90000
R0_M, OUTER_SCALE_M, SCREEN_PIXELS = 0.145, 25.0, 1024
HEIGHTS_M, FRACTIONS = [0, 1000, 4000, 8000, 13000], [0.48, 0.14, 0.13, 0.1, 0.15]
SPEEDS_M_S, DIRECTIONS_DEG = [6, 10, 14, 20, 25], [20, 65, 130, 250, 290]

# Directions are a radius in arcseconds and an angle in degrees. The field's radius holds them all.
LASERS = [(22, angle) for angle in range(0, 360, 72)]
TIP_TILT = [(28, angle) for angle in range(40, 360, 120)]
SCIENCE = [(0, 0), *((11 if angle % 90 == 0 else 22, angle) for angle in range(0, 360, 45))]
FIELD_RADIUS_ARCSEC = 30
# Each star has a direction, an altitude, subapertures across the pupil, and noise in arcseconds.
STARS = [(at, SODIUM_M, 10, 0.05) for at in LASERS] + [(at, np.inf, 1, 0.01) for at in TIP_TILT]
# Each mirror has a conjugate range in metres, and actuators across its metapupil.
MIRRORS = [(0, 11), (5000, 9), (12000, 9)]
# The science directions are costly, and change little from one frame to the next.
SCORED_EVERY = 5

# SPECULA rotates each layer to its wind, which zeroes pixels at the rim. By default the ground layer is only
# as wide as the pupil, and so would have holes in it.
LAYER_WIDTH_M = DIAMETER_M + 2 * max(HEIGHTS_M) * FIELD_RADIUS_ARCSEC * specula.ASEC2RAD + 4 * PIXEL_M
PARAMETERS = SimulParams(pixel_pupil=PIXELS, pixel_pitch=PIXEL_M, time_step=1 / RATE_HZ)


def connect(node, **inputs):
    for name, value in inputs.items():
        node.inputs[name].set(value)
    node.setup()
    return node


def trigger(nodes, time):
    """Runs SPECULA's objects in this order, as its own loop does."""
    for node in nodes:
        if not node.check_ready(time):
            raise RuntimeError(f"{node.name} has no new input")
        node.trigger()
        node.post_trigger()


class Sky:
    """SPECULA's frozen-flow layers."""

    def __init__(self, seed):
        with tempfile.TemporaryDirectory() as folder:
            self.air = AtmoEvolution(
                PARAMETERS,
                L0=[OUTER_SCALE_M],
                heights=HEIGHTS_M,
                Cn2=FRACTIONS,
                data_dir=folder,
                fov_in_m=LAYER_WIDTH_M,
                pixel_phasescreens=SCREEN_PIXELS,
                seed=seed,
            )
        # SPECULA's wind direction is 180 degrees minus altomo's, so it also turns the other way.
        self.weather = {
            "seeing": BaseValue(value=np.array([0.9759 * 500e-9 / R0_M / specula.ASEC2RAD])),
            "wind_speed": BaseValue(value=np.array(SPEEDS_M_S, float)),
            "wind_direction": BaseValue(value=(180.0 - np.array(DIRECTIONS_DEG)) % 360),
        }
        connect(self.air, **self.weather)

    def move(self, time):
        for value in self.weather.values():
            value.generation_time = time
        trigger([self.air], time)


def mirror(range_m, across):
    """A mirror of thin-plate splines with the outer actuators slaved, and the mask of those that are free."""
    margin = int(np.ceil(range_m * FIELD_RADIUS_ARCSEC * specula.ASEC2RAD / PIXEL_M))
    width = PIXELS + 2 * margin
    shapes, metapupil, places, _ = compute_zonal_ifunc(width, across, dtype=float, do_slaving=True)
    columns, rows = np.rint(places * (across - 1) / (width - 1)).astype(int)
    mask = np.zeros((across, across), int)
    mask[rows, columns] = 1
    return DM(PARAMETERS, range_m, ifunc=IFunc(shapes, mask=metapupil)), mask


def sensor(pupil, across):
    """A geometric sensor, and the mask of its subapertures, which are at least half lit."""
    side = PIXELS // across
    cells = np.arange(PIXELS**2).reshape(across, side, across, side).swapaxes(1, 2).reshape(across**2, -1)
    lit = pupil.ravel()[cells].mean(axis=1) >= 0.5
    subapertures = SubapData(cells[lit], np.flatnonzero(lit), across, across)
    mask = lit.reshape(across, across).astype(int)
    return IdealDerivativeSensor(PARAMETERS, subapertures, SENSOR_FIELD_ARCSEC), mask


def arcsec_per_unit(across):
    """SPECULA's slopes are in half fields of view, and shrink by one pixel's share of a subaperture."""
    return SENSOR_FIELD_ARCSEC / 2 / (1 - across / PIXELS)


class Telescope:
    """The mirrors, sensors and science directions, under a sky or under none."""

    def __init__(self, sky=None):
        self.sky, self.time = sky, 0
        stop = Pupilstop(PARAMETERS, obs_diam=OBSCURATION)
        self.pupil = stop.A > 0
        self.mirrors, self.actuators = zip(*(mirror(*own) for own in MIRRORS), strict=True)
        self.count = sum(own.nmodes for own in self.mirrors)
        self.commands = [BaseValue(value=np.zeros(own.nmodes)) for own in self.mirrors]
        for own, commands in zip(self.mirrors, self.commands, strict=True):
            connect(own, in_command=commands)
        layers = {"common_layer_list": [stop, *(own.outputs["out_layer"] for own in self.mirrors)]}
        if sky:
            layers["atmo_layer_list"] = sky.air.outputs["layer_list"]

        def propagation(sources):
            named = {str(i): Source(list(at), 0, 500, height) for i, (at, height) in enumerate(sources)}
            node = connect(AtmoPropagation(PARAMETERS, named), **layers)
            return node, [node.outputs[f"out_{name}_ef"] for name in named]

        self.to_science, self.science = propagation((at, np.inf) for at in SCIENCE)
        self.to_stars, fields = propagation(star[:2] for star in STARS)
        self.sensors, self.subapertures = zip(*(sensor(self.pupil, star[2]) for star in STARS), strict=True)
        # A sensor takes its pupil from the field that it finds when it is connected.
        self.expose(np.zeros(self.count))
        for own, field in zip(self.sensors, fields, strict=True):
            connect(own, in_ef=field)
        pairs = zip(STARS, self.subapertures, strict=True)
        self.noise = np.concatenate(
            [np.full(2 * mask.sum(), noise / arcsec_per_unit(across)) for (*_, across, noise), mask in pairs]
        )

    def expose(self, commands):
        """Starts the next frame, with these commands on the mirrors."""
        self.time += self.to_stars.seconds_to_t(1 / RATE_HZ)
        if self.sky:
            self.sky.move(self.time)
        parts = np.split(commands, np.cumsum([own.nmodes for own in self.mirrors])[:-1])
        for value, part in zip(self.commands, parts, strict=True):
            value.value[:], value.generation_time = part, self.time
        trigger([*self.mirrors, self.to_stars], self.time)

    def slopes(self):
        """This frame's slopes, without noise. The lasers give no tilt."""
        trigger(self.sensors, self.time)
        parts = [own.outputs["out_slopes"].slopes.reshape(2, -1).copy() for own in self.sensors]
        for part in parts[: len(LASERS)]:
            part -= part.mean(axis=1, keepdims=True)
        return np.concatenate(parts, axis=None)

    def residuals(self):
        """This frame's wavefronts in nm, as science directions by the pupil's pixels."""
        trigger([self.to_science], self.time)
        return np.array([field.phaseInNm[self.pupil] for field in self.science])


def measure_responses(telescope):
    """The interaction matrix, and what each command adds to the science wavefronts, from pushes of 100 nm."""
    slopes, wavefronts = [], []
    for push in 100 * np.eye(telescope.count):
        telescope.expose(push)
        slopes.append(telescope.slopes() / 100)
        wavefronts.append(telescope.residuals() / 100)
    return np.transpose(slopes), np.array(wavefronts)


def describe(telescope):
    """The system file. Of each mirror it gives only the range, the mask and the sign."""

    def cartesian(radius, angle):
        return (radius * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])).round(6).tolist()

    text = f"""
        telescope = {{ diameter_m = {DIAMETER_M}, obscuration = {OBSCURATION} }}
        control = {{ delay_frames = {DELAY} }}
        science = {{ remove = "piston", directions_arcsec = {[cartesian(*at) for at in SCIENCE]} }}
        sensor = {{ kind = "slopes", frame_rate_hz = {RATE_HZ} }}

        [atmosphere]
        r0_m = {R0_M}
        outer_scale_m = {OUTER_SCALE_M}
        heights_m = {HEIGHTS_M}
        fractions = {FRACTIONS}
        wind_speeds_m_s = {SPEEDS_M_S}
        wind_directions_deg = {DIRECTIONS_DEG}
    """
    for (at, altitude, across, noise), mask in zip(STARS, telescope.subapertures, strict=True):
        x, y = cartesian(*at)
        text += f"""
            [[star]]
            x_arcsec = {x}
            y_arcsec = {y}
            {f"altitude_m = {altitude}" if np.isfinite(altitude) else ""}
            samples = {across}
            mask = {mask.tolist()}
            noise_arcsec = {noise}
            scale = {arcsec_per_unit(across)}
        """
    for (range_m, across), mask in zip(MIRRORS, telescope.actuators, strict=True):
        text += f"""
            [[mirror]]
            range_m = {range_m}
            actuators = {across}
            scale = -1
            mask = {mask.tolist()}
        """
    return text


def controllers(text, interaction, gains):
    """The static matrix, the predictive one at each gain, and the filter, all with the true model."""

    def system(keys):
        return altomo.System(text, {"control.interaction": interaction} | keys)

    keys = {"control.gain": GAIN}
    ages = altomo.budget(system(keys), history=2, threads=1).history[-1].history_frames
    return {name: altomo.Controller(system(own), threads=1) for name, own in laws(GAIN, gains, ages).items()}


def record(seed, scored):
    """A sky's open-loop slopes, and its wavefronts in the scored frames. The seed also fixes the noise."""
    telescope, random = Telescope(Sky(seed)), np.random.default_rng(seed)
    slopes, wavefronts = [], []
    for frame in range(scored.stop):
        telescope.expose(np.zeros(telescope.count))
        slopes.append(random.normal(telescope.slopes(), telescope.noise))
        if frame in scored:
            wavefronts.append(telescope.residuals())
    return np.array(slopes), np.array(wavefronts)


def close_loop(controller, responses, sky, scored):
    """The residual wavefronts in the scored frames."""
    (interaction, shapes), (slopes, wavefronts) = responses, sky
    controller.reset()
    commands = [np.zeros(controller.commands)] * DELAY
    for frame in slopes:
        commands.append(controller.step(frame + interaction @ commands[-DELAY]))
    return wavefronts + np.tensordot(np.array(commands)[scored], shapes, axes=1)


def score(paths, pupil):
    """The Strehl ratio, and the residual in nm with and without tilt."""
    planes = np.column_stack([np.ones(pupil.sum()), *pupil.nonzero()])
    without_tilt = paths - paths @ planes @ np.linalg.pinv(planes)
    strehl = np.mean(np.abs(np.exp(2j * np.pi * paths / WAVELENGTH_NM).mean(axis=2)) ** 2)
    return strehl, np.sqrt(paths.var(axis=2).mean()), without_tilt.std()


def main():
    parser = options(__doc__, GAIN)
    asked = parser.parse_args()
    travel_m = max(SPEEDS_M_S) * (asked.settling + asked.frames + 1) / RATE_HZ
    if travel_m + LAYER_WIDTH_M >= SCREEN_PIXELS * PIXEL_M:
        parser.error("in so many frames, a phase screen would jump at its end")

    bench = Telescope()
    responses = measure_responses(bench)
    scored = range(asked.settling, asked.settling + asked.frames, SCORED_EVERY)
    skies = [record(seed, scored) for seed in range(1, asked.seeds + 1)]
    report(
        controllers(describe(bench), responses[0], asked.gains),
        asked.gains,
        skies,
        lambda controller, sky: score(close_loop(controller, responses, sky, scored), bench.pupil),
    )


if __name__ == "__main__":
    main()
