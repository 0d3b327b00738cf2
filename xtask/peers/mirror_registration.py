"""soapy's mirror, moved and then registered by its interaction matrix: mirror_registration.py ALTOMO CASES.

ALTOMO is the command, and CASES says how many of the poses below to try. Each has a sky of its own.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage  # type: ignore[import-untyped]
from numpy.typing import NDArray

sys.path.append(str(Path(__file__).parents[2] / "python/examples"))
import soapy_loop as example  # type: ignore[import-not-found]

Array = NDArray[np.float64]
# Points on the pupil, as x + iy in metres.
Points = NDArray[np.complex128]

PIXEL_M = example.DIAMETER_M / example.PUPIL_PIXELS


@dataclass
class Pose:
    """A mirror is flipped, then rotated, then shifted."""

    rotation_deg: float
    shift_m: list[float]
    flip: str | None = None

    def flipped(self, points: Points) -> Points:
        return {None: points, "x": -points.conj(), "y": points.conj()}[self.flip]

    def to_pupil(self, points: Points) -> Points:
        rotation: complex = np.exp(1j * np.radians(self.rotation_deg))
        return self.flipped(points) * rotation + complex(*self.shift_m)

    def to_mirror(self, points: Points) -> Points:
        rotation: complex = np.exp(1j * np.radians(self.rotation_deg))
        return self.flipped((points - complex(*self.shift_m)) / rotation)


POSES = [
    Pose(3, [0.2, -0.12]),
    Pose(90, [-0.15, 0.1], "x"),
    Pose(0, [0, 0]),
    Pose(-1, [0.4, 0.3]),
    Pose(40, [-0.05, -0.25]),
    Pose(-172, [0.1, 0.2], "y"),
]


def grid(across: int, pitch_m: float) -> Points:
    rows, columns = np.indices((across, across)) - (across - 1) / 2
    return np.asarray(pitch_m * (columns + 1j * rows))


def true_pitch(mirror: Any) -> float:
    """soapy adds a ring of actuators, and stretches that grid from the first to the last of its pixels."""
    pixels = mirror.nx_dm_elements + 2 * round(mirror.spcing)
    return float(PIXEL_M * (pixels - 1) / (mirror.xActs + 1))


def true_magnification(sensor: Any) -> float:
    """soapy stretches the phase in the same way, which leaves a sensor's grid smaller than the pupil."""
    step = (sensor.sim_size - 1) / (sensor.nx_interp_efield - 1)
    return float(step * sensor.nx_subap_interp / sensor.nx_subap_pupil)


def moved(shapes: Array, pose: Pose) -> Array:
    """soapy has no key for a shift or a flip, so its shapes are resampled."""
    pixels = shapes.shape[1]
    source = pose.to_mirror(grid(pixels, PIXEL_M)) / PIXEL_M + (1 + 1j) * (pixels - 1) / 2
    at = [source.imag, source.real]
    return np.array([scipy.ndimage.map_coordinates(shape, at, mode="nearest") for shape in shapes])


def register(altomo: str, sim: Any, interaction: Array) -> dict[str, Any]:
    """The fitted mirror. The system has the sensors as they truly are, but only a count of actuators."""
    across = sim.dms[0].xActs
    mirror = f"[[mirror]]\nactuators = {across}\nmask = {np.ones((across, across), int).tolist()}\n"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "system.toml").write_text(example.describe(sim) + mirror)
        np.save(folder / "measured", interaction)
        words = [altomo, "register", f"{name}/system.toml", "--interaction", f"{name}/measured.npy", "--json"]
        for star in range(len(example.LASERS)):
            words += ["--set", f"star.{star + 1}.magnification={true_magnification(sim.wfss[star])}"]
        printed = subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout
    return dict(json.loads(printed)["mirrors"][0])


def score(mirror: Any, truth: Pose, fitted: dict[str, Any]) -> dict[str, Any]:
    """The rim is the actuators within half a pitch of the pupil's edge."""
    pitch_m = true_pitch(mirror)
    pose = Pose(fitted["rotation_deg"], fitted["shift_m"], fitted["flip"])
    true = truth.to_pupil(grid(mirror.xActs, pitch_m))
    found = pose.to_pupil(grid(mirror.xActs, fitted["pitch_m"]))
    is_rim = np.abs(np.abs(true) - example.DIAMETER_M / 2) <= pitch_m / 2
    # Taken from the points, since a flip in y is one in x with a rotation of 180°.
    turn_deg = np.angle(np.vdot(true - true.mean(), found - found.mean()), deg=True)
    pitch_error_m = fitted["pitch_m"] * fitted["magnification_error"] / fitted["magnification"]
    return {
        "truth": asdict(truth) | {"pitch_m": pitch_m},
        "fitted": fitted,
        "rim_pitches": float(np.abs(found - true)[is_rim].max() / pitch_m),
        "misses_in_error_bars": {
            "rotation": float(turn_deg / fitted["rotation_deg_error"]),
            "shift": (np.subtract(pose.shift_m, truth.shift_m) / fitted["shift_m_error"]).tolist(),
            "pitch": (fitted["pitch_m"] - pitch_m) / pitch_error_m,
        },
    }


def main() -> None:
    altomo = sys.argv[1]
    sim = example.telescope()
    mirror = sim.dms[0]
    shapes = mirror.iMatShapes
    cases = []
    for seed, truth in enumerate(POSES[: int(sys.argv[2])], 1):
        mirror.iMatShapes = moved(shapes, truth)
        cases.append(score(mirror, truth, register(altomo, sim, example.measure_interaction(sim, seed))))
    json.dump({"worst_pitches": max(case["rim_pitches"] for case in cases), "cases": cases}, sys.stdout)


if __name__ == "__main__":
    main()
