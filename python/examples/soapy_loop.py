"""Close soapy's laser-tomography loop from nothing but its slopes, mask and measured interaction matrix."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import soapy
import yaml

DIAMETER_M, SUBAPERTURES, PUPIL_PIXELS, RATE_HZ = 8.0, 10, 60, 500
R0_M, OUTER_SCALE_M, HEIGHTS_M, FRACTIONS = 0.15, 25.0, [0, 4000, 10000], [0.5, 0.2, 0.3]
GAIN, DELAY, SETTLING = 0.5, 2, 25
LASERS = [(20, 0), (0, 20), (-20, 0), (0, -20)]

# soapy's own keys. Its directions are (y, x), and a command of 1 takes `iMatValue` nm off the path.
SENSOR = {"subapFieldStop": True, "fftwFlag": "FFTW_ESTIMATE", "subapFOV": 2.73, "pxlsPerSubap": 8}
LASER = SENSOR | {"nxSubaps": SUBAPERTURES, "wavelength": 589e-9, "angleEquivNoise": 0.05, "fftOversamp": 4}
LASER |= {"GSHeight": 90000, "removeTT": True}
TIP_TILT = SENSOR | {"nxSubaps": 1, "wavelength": 1650e-9, "angleEquivNoise": 0.005, "pxlsPerSubap": 32}
CAMERA = {"wavelength": 1650e-9, "FOV": 2.6, "pxls": 128, "fftOversamp": 1, "fftwFlag": "FFTW_ESTIMATE"}
MIRROR = {"type": "Piezo", "nxActuators": 11, "iMatValue": 1}

Directions = Sequence[tuple[float, float]]


def telescope(
    tip_tilt: Directions = ((0, 0),), field: Directions = ((0, 0),), mirrors: Sequence[Any] = (MIRROR,)
) -> soapy.Sim:
    """soapy, with the four lasers, these natural stars and science directions, and these mirrors."""
    sensors = [LASER | {"GSPosition": [y, x]} for x, y in LASERS]
    sensors += [TIP_TILT | {"GSPosition": [y, x]} for x, y in tip_tilt]
    air = {"scrnNo": 3, "scrnHeights": HEIGHTS_M, "scrnStrengths": FRACTIONS, "wholeScrnSize": 512}
    air |= {"r0": R0_M, "L0": [OUTER_SCALE_M] * 3, "windSpeeds": [8, 10, 13], "windDirs": [10, 80, 45]}
    counts = {"nGS": len(sensors), "nDM": len(mirrors), "nSci": len(field)}
    config = {
        "Sim": counts | {"pupilSize": PUPIL_PIXELS, "loopTime": 1 / RATE_HZ, "nIters": 1, "verbosity": 0},
        "Telescope": {"telDiam": DIAMETER_M},
        "Atmosphere": air,
        "WFS": sensors,
        "DM": list(mirrors),
        "Reconstructor": {},
        "Science": [CAMERA | {"position": [y, x]} for x, y in field],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "soapy.yaml")
        path.write_text(yaml.safe_dump(config))
        sim = soapy.Sim(str(path))
    sim.aoinit()
    return sim


def sky(sim: soapy.Sim, seed: int) -> Iterator[np.ndarray]:
    """The layers, frame after frame. The seed also fixes the sensors' noise."""
    np.random.seed(seed)  # noqa: NPY002
    sim.config.atmos.randomSeed = seed
    air = soapy.atmosphere.atmos(sim.config)
    while True:
        yield air.moveScrns()


def surfaces(sim: soapy.Sim, commands: np.ndarray) -> np.ndarray:
    parts = np.split(commands, np.cumsum([mirror.n_acts for mirror in sim.dms.values()])[:-1])
    return np.array([mirror.dmFrame(part) for mirror, part in zip(sim.dms.values(), parts, strict=True)])


def slopes(sim: soapy.Sim, layers: np.ndarray, mirrors: np.ndarray) -> np.ndarray:
    return np.concatenate([sensor.frame(layers, mirrors) for sensor in sim.wfss.values()])


def measure_interaction(sim: soapy.Sim, seed: int) -> np.ndarray:
    """Pushes and pulls through turbulence, since the sensors have another gain on a flat wavefront.

    The patterns are cosines of about the air's own slope, which stand well above the noise.
    """
    blocks = []
    for across in (mirror.config.nxActuators for mirror in sim.dms.values()):
        cosines, orders = scipy.fft.dct(np.eye(across), axis=0, norm="ortho"), np.indices((across, across))
        strokes_nm = 500 * across**2 / np.hypot(*orders).clip(1).reshape(-1, 1)
        blocks.append(strokes_nm * np.kron(cosines, cosines))
    patterns = scipy.linalg.block_diag(*blocks)
    responses = []
    for pattern, layers in zip(patterns, sky(sim, seed), strict=False):
        push = surfaces(sim, pattern)
        responses.append((slopes(sim, layers, push) - slopes(sim, layers, -push)) / 2)
    return np.linalg.solve(patterns, responses).T


def describe(sim: soapy.Sim) -> str:
    """The system file. It says nothing of any mirror."""
    text = f"""
        telescope = {{ diameter_m = {DIAMETER_M} }}
        control = {{ gain = {GAIN}, delay_frames = {DELAY} }}
        science.directions_arcsec = {[camera.position[::-1].tolist() for camera in sim.config.scis]}
        sensor = {{ kind = "slopes", frame_rate_hz = {RATE_HZ} }}

        [atmosphere]
        r0_m = {R0_M}
        outer_scale_m = {OUTER_SCALE_M}
        heights_m = {HEIGHTS_M}
        fractions = {FRACTIONS}
    """
    for sensor in sim.wfss.values():
        star = sensor.config
        mask = np.zeros((star.nxSubaps, star.nxSubaps), int)
        mask[*(sensor.pupil_subap_coords * star.nxSubaps // PUPIL_PIXELS).T] = 1
        text += f"""
            [[star]]
            x_arcsec = {star.GSPosition[1]}
            y_arcsec = {star.GSPosition[0]}
            {f"altitude_m = {star.GSHeight}" if star.GSHeight else ""}
            samples = {star.nxSubaps}
            mask = {mask.tolist()}
            noise_arcsec = {star.angleEquivNoise}
            scale = {-sensor.pixel_scale}  # slopes are in pixels, and fall as the path rises
        """
    return text


def close_loop(
    sim: soapy.Sim,
    control: np.ndarray,
    interaction: np.ndarray,
    frames: int,
    seed: int,
    gain: float = GAIN,
    ages: Sequence[int] = (0,),
    settling: int = SETTLING,
) -> dict[str, Any]:
    """Runs the law on frames of these ages, and scores those after the start in each science direction."""
    commands, open_loop = [np.zeros(len(control))] * DELAY, []

    def step(frame: np.ndarray) -> np.ndarray:
        open_loop.append(frame - interaction @ commands[-DELAY])
        history = np.concatenate([open_loop[max(len(open_loop) - 1 - age, 0)] for age in ages])
        commands.append((1 - gain) * commands[-1] + gain * control @ history)
        return commands[-1]

    return run_loop(sim, step, frames, seed, settling)


def run_loop(
    sim: soapy.Sim, step: Callable[[np.ndarray], np.ndarray], frames: int, seed: int, settling: int = SETTLING
) -> dict[str, Any]:
    """Closes the loop with any function from a frame of slopes to commands, such as `Controller.step`."""
    commands = [np.zeros(sum(mirror.n_acts for mirror in sim.dms.values()))] * DELAY
    cameras, seen, residuals = sim.sciCams.values(), [], []
    for camera in cameras:
        camera.reset()
    for frame, layers in zip(range(frames), sky(sim, seed), strict=False):
        mirrors = surfaces(sim, commands[-DELAY])
        seen.append(slopes(sim, layers, mirrors))
        commands.append(step(seen[-1]))
        if frame >= settling:
            for camera in cameras:
                camera.frame(layers, mirrors)
            residuals.append([camera.residual[sim.mask > 0] for camera in cameras])

    paths, planes = np.array(residuals), np.column_stack([np.ones(int(sim.mask.sum())), *sim.mask.nonzero()])
    without_tilt = paths - paths @ planes @ np.linalg.pinv(planes)
    return {
        "residual_nm": np.sqrt(np.mean(without_tilt**2, axis=(0, 2))),
        "with_tilt_nm": np.sqrt(paths.var(axis=2).mean(axis=0)),
        "strehl": np.array([camera.longExpStrehl for camera in cameras]),
        "slopes": np.array(seen),
        "commands": np.array(commands[DELAY:]),
    }


if __name__ == "__main__":
    import altomo  # The benchmark uses the functions above without it.

    sim = telescope()
    system = altomo.System(describe(sim), {"control.interaction": measure_interaction(sim, seed=0)})
    law = altomo.reconstructor(system)
    closed = close_loop(sim, law.control, law.interaction, frames=125, seed=1)
    print(law)
    print(f"\nsoapy: {closed['residual_nm'][0]:.0f} nm without tilt, H-band Strehl {closed['strehl'][0]:.2f}")
