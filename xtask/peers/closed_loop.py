"""soapy's loop, closed with our matrices and with least squares: closed_loop.py ALTOMO SEEDS FRAMES LONG.

ALTOMO is the command. One mirror runs for FRAMES frames under each of SEEDS skies, and a field is then
corrected for LONG frames by one mirror and by two. A matrix that predicts is made from 4 s of the loop's own
telemetry. It is scored for FRAMES frames under each sky, and runs for LONG with the sensors' gain off.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

sys.path.append(str(Path(__file__).parents[2] / "python/examples"))
import soapy_loop as example

Array = NDArray[np.float64]

# Added to a sky's seed, so that no matrix is measured through the turbulence that scores it.
CALIBRATION = 1000
MODES, GAINS = range(60, 101, 10), [0.2, 0.3, 0.5, 0.7, 1.0]

# The frames of telemetry that give the winds, and the sky that they see, which scores nothing.
RECORDED, RECORDED_SEED = 2000, 0
# One push and pull leaves 23% of noise in the interaction matrix. Winds need the mean of a few.
REPEATS = 4
SENSOR_GAINS = {"low_gain": 0.85, "right_gain": 1.0, "high_gain": 1.15}

FIELD = [(0, 0), (12, 12), (-12, 12), (12, -12), (-12, -12)]
NATURAL_STARS = [(0, 20), (17, -10), (-17, -10)]
HIGH_MIRROR = example.MIRROR | {"altitude": 10000, "diameter": 10.1}


def law(altomo: str, system: str, interaction: Array | None, **arrays: Array) -> tuple[Array, Array]:
    """Our control and interaction matrices. The system may name each of `arrays` as an NPY file."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "system.toml").write_text(system)
        command = [altomo, "reconstructor", str(folder / "system.toml"), "--out", str(folder / "law")]
        if interaction is not None:
            arrays["measured"] = interaction
            command += ["--set", f"control.interaction={folder / 'measured.npy'}"]
        for key, array in arrays.items():
            np.save(folder / key, array)
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return np.load(folder / "law/control.npy"), np.load(folder / "law/interaction.npy")


def grid(mirror: Any) -> str:
    """A mirror's table, with nothing of its shapes, pitch or scale."""
    across = mirror.config.nxActuators
    return f"""
        [[mirror]]
        actuators = {across}
        mask = {np.ones((across, across), int).tolist()}
        range_m = {mirror.config.altitude}
    """


def true_shapes(sim: Any) -> str:
    """The system file, with the mirror's own shapes as `shapes.npy`."""
    mirror = sim.dms[0]
    width_m = (mirror.iMatShapes.shape[1] - 1) * example.DIAMETER_M / example.PUPIL_PIXELS
    keys = f'influence = "shapes.npy"\ninfluence_width_m = {width_m}\nscale = -1\n'
    return example.describe(sim) + grid(mirror) + keys


def with_true_shapes(altomo: str, sim: Any, interaction: Array | None) -> tuple[Array, Array]:
    return law(altomo, true_shapes(sim), interaction, shapes=sim.dms[0].iMatShapes)


def least_squares(sim: Any, interaction: Array, modes: int) -> tuple[Array, Array]:
    """The truncated inverse of all stars' rows, each weighted by its noise: ground-layer correction.

    It acts on cosines of the turbulence's own sizes. On actuators, truncation would drop smooth modes first.
    """
    sensors, across = sim.wfss.values(), sim.dms[0].config.nxActuators
    weights = np.concatenate([[s.pixel_scale / s.config.angleEquivNoise] * s.n_measurements for s in sensors])
    cosines, orders = scipy.fft.dct(np.eye(across), axis=0, norm="ortho"), np.indices((across, across))
    basis = np.kron(cosines, cosines)[1:].T * np.hypot(*orders).ravel()[1:] ** (-11 / 6)
    left, values, right = np.linalg.svd(weights[:, None] * interaction @ basis, full_matrices=False)
    return -basis @ (right[:modes].T / values[:modes]) @ left[:, :modes].T * weights, interaction


def tune_least_squares(sim: Any, interaction: Array, frames: int, seed: int) -> tuple[int, float]:
    """The best truncation, and then the best gain."""

    def residual(modes: int, gain: float) -> float:
        closed = example.close_loop(sim, *least_squares(sim, interaction, modes), frames, seed, gain)
        return float(closed["residual_nm"][0])

    modes = min(MODES, key=lambda modes: residual(modes, example.GAIN))
    return modes, min(GAINS, key=lambda gain: residual(modes, gain))


def scores(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Over all skies and directions, and for each."""
    residuals = np.concatenate([run["residual_nm"] for run in runs])
    commands = np.abs([run["commands"] for run in runs])
    return {
        "residual_nm": float(np.sqrt(np.mean(residuals**2))),
        "residuals_nm": residuals.tolist(),
        "with_tilt_nm": float(np.sqrt(np.mean(np.square([run["with_tilt_nm"] for run in runs])))),
        "strehl": float(np.mean([run["strehl"] for run in runs])),
        "peak_nm": float(commands.max()),
        "quarter_peaks_nm": [float(part.max()) for part in np.array_split(commands, 4, axis=1)],
    }


def on_axis(altomo: str, seeds: range, frames: int) -> dict[str, Any]:
    sim = example.telescope()
    measured = {seed: example.measure_interaction(sim, CALIBRATION + seed) for seed in seeds}
    # Least squares is tuned under a sky that scores it. Ours keeps the example's gain.
    modes, gain = tune_least_squares(sim, measured[seeds[0]], frames, seeds[0])
    computed = with_true_shapes(altomo, sim, None)
    runs: dict[str, list[dict[str, Any]]] = {}
    for seed, interaction in measured.items():
        laws = {
            "measured": (law(altomo, example.describe(sim), interaction), example.GAIN),
            "shapes": (computed, example.GAIN),
            "shapes_and_measured": (with_true_shapes(altomo, sim, interaction), example.GAIN),
            "least_squares": (least_squares(sim, interaction, modes), gain),
        }
        for name, (matrices, its_gain) in laws.items():
            runs.setdefault(name, []).append(example.close_loop(sim, *matrices, frames, seed, its_gain))
    return {name: scores(each) for name, each in runs.items()} | {"modes": modes, "gain": gain}


def over_field(altomo: str, mirrors: list[dict[str, Any]], frames: int, seed: int = 1) -> dict[str, Any]:
    sim = example.telescope(NATURAL_STARS, FIELD, mirrors)
    system = example.describe(sim) + "".join(map(grid, sim.dms.values()))
    matrices = law(altomo, system, example.measure_interaction(sim, CALIBRATION + seed))
    return scores([example.close_loop(sim, *matrices, frames, seed)])


def predictive_law(
    altomo: str, system: str, interaction: Array, recorded: dict[str, Any]
) -> tuple[dict[str, Any], list[int], Array]:
    """The profile and winds of a closed loop's telemetry, the four ages offered for them, and the matrix."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "measured", interaction)
        for key in ("slopes", "commands"):
            np.save(folder / key, recorded[key])
        (folder / "system.toml").write_text(system + '[loop]\ncommands = "commands.npy"\n')

        def run(command: str, *options: str | Path) -> dict[str, Any]:
            words = [altomo, command, folder / "system.toml", *options, "--out", folder / command]
            words += ["--set", f"control.interaction={folder / 'measured.npy'}"]
            subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
            return json.loads((folder / command / "result.json").read_text())

        profile, fitted = run("profile", folder / "slopes.npy", "--wind"), folder / "profile/result.json"
        ages = run("budget", "--profile", fitted, "--history", "4")["history"][-1]["history_frames"]
        run("reconstructor", "--model", fitted, "--set", f"control.history_frames={ages}")
        return profile, ages, np.load(folder / "reconstructor/control.npy")


def wind_error(atmos: Any, profile: dict[str, Any]) -> float:
    """The most, in m/s, by which a layer's wind differs from that of the nearest fitted layer."""
    # soapy moves its window over a screen, at an angle from y towards x. The wind so goes the other way.
    true = atmos.windSpeeds * np.exp(1j * np.radians(270 - atmos.windDirs))
    fitted = profile["wind_speeds_m_s"] * np.exp(1j * np.radians(profile["wind_directions_deg"]))
    nearest = np.abs(np.subtract.outer(atmos.scrnHeights, profile["heights_m"])).argmin(axis=1)
    return float(np.abs(fitted[nearest] - true).max())


def predicting(altomo: str, seeds: range, frames: int, long: int) -> dict[str, Any]:
    sim = example.telescope()
    atmos, system = sim.config.atmos, example.describe(sim)
    travel = atmos.windSpeeds.max() * max(RECORDED, long) / example.RATE_HZ * sim.config.sim.pxlScale
    assert travel < atmos.wholeScrnSize - sim.config.sim.scrnSize, "a screen would jump at its end"

    measured = np.mean([example.measure_interaction(sim, CALIBRATION - each) for each in range(REPEATS)], 0)
    static, interaction = law(altomo, system, measured)
    recorded = example.close_loop(sim, static, interaction, RECORDED, RECORDED_SEED)
    profile, ages, predictive = predictive_law(altomo, system, interaction, recorded)
    # Both laws are scored on the same frames, from when the oldest that is taken has itself settled.
    start = max(ages) + 2 * example.SETTLING

    def close(control: Array, ages: list[int], frames: int, seed: int, factor: float = 1) -> dict[str, Any]:
        # A factor on the slopes: control (factor slopes - interaction c), with the factor taken outside.
        matrices = factor * control, interaction / factor
        return example.close_loop(sim, *matrices, frames, seed, ages=ages, settling=start)

    figures = {
        "static": scores([close(static, [0], start + frames, seed) for seed in seeds]),
        "predictive": scores([close(predictive, ages, start + frames, seed) for seed in seeds]),
    }
    for name, factor in SENSOR_GAINS.items():
        figures[name] = scores([close(predictive, ages, max(long, start + frames), seeds[0], factor)])
    return figures | {"ages": ages, "profile": profile, "wind_error_m_s": wind_error(atmos, profile)}


def main() -> None:
    altomo, (seeds, frames, long) = sys.argv[1], map(int, sys.argv[2:])
    figures = on_axis(altomo, range(1, seeds + 1), frames)
    figures["one_mirror"] = over_field(altomo, [example.MIRROR], long)
    figures["two_mirrors"] = over_field(altomo, [example.MIRROR, HIGH_MIRROR], long)
    figures |= predicting(altomo, range(1, seeds + 1), frames, long)
    json.dump(figures, sys.stdout)


if __name__ == "__main__":
    main()
