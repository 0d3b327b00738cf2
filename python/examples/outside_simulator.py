"""Profile the slopes of AOtools' phase screens, reduce to two layers, and hand those back to AOtools."""

import aotools
import numpy as np

import altomo

WAVELENGTH_M, OUTER_SCALE_M = 500e-9, 10.0
SUBAPERTURES, PIXELS_EACH, PIXEL_M = 8, 4, 0.125
SCREEN_PIXELS, PATCH_PIXELS = 256, 64
ARCSEC = np.pi / 180 / 3600
STARS_ARCSEC = [(25.8, 0.0), (-25.8, 0.0), (0.0, 25.8)]
NOISE_ARCSEC = 0.02

SYSTEM = f"""
[telescope]
diameter_m = {SUBAPERTURES * PIXELS_EACH * PIXEL_M}

[atmosphere]  # only a first guess
r0_m = 0.1
outer_scale_m = {OUTER_SCALE_M}
heights_m = [0]
fractions = [1]

[sensor]
kind = "slopes"
samples = {SUBAPERTURES}
noise_arcsec = {NOISE_ARCSEC}

[model]
heights_m = [0, 2000, 4000, 6000, 8000, 10000]
""" + "".join(f"[[star]]\nx_arcsec = {x}\ny_arcsec = {y}\n" for x, y in STARS_ARCSEC)


def pupils(screen: np.ndarray, height_m: float, star_arcsec: tuple[float, float]) -> np.ndarray:
    """What a star sees of each patch of a screen. Every patch serves as one frame."""
    x, y = (round(angle * ARCSEC * height_m / PIXEL_M) for angle in star_arcsec)
    across, points = SCREEN_PIXELS // PATCH_PIXELS, SUBAPERTURES * PIXELS_EACH + 1
    patches = np.roll(screen, (-y, -x), axis=(0, 1)).reshape(across, PATCH_PIXELS, across, PATCH_PIXELS)
    return patches.swapaxes(1, 2).reshape(-1, PATCH_PIXELS, PATCH_PIXELS)[:, :points, :points]


def x_slopes(phase: np.ndarray) -> np.ndarray:
    """Each subaperture's mean gradient along the last axis, in arcsec."""
    rises = np.diff(phase[:, :, ::PIXELS_EACH], axis=2)
    means = ((rises[:, 1:] + rises[:, :-1]) / 2).reshape(-1, SUBAPERTURES, PIXELS_EACH, SUBAPERTURES).mean(2)
    return means * WAVELENGTH_M / (2 * np.pi) / (PIXELS_EACH * PIXEL_M) / ARCSEC


def telemetry(heights_m: np.ndarray, cn2dh: np.ndarray, masks: list[np.ndarray], seed: int) -> np.ndarray:
    """Frames by slopes, star after star, with all x before all y."""
    random, blocks = np.random.default_rng(seed), []
    for _ in range(30):
        screens = [
            aotools.ft_phase_screen(r0, SCREEN_PIXELS, PIXEL_M, OUTER_SCALE_M, 0.01, seed=random)
            for r0 in aotools.cn2_to_r0(cn2dh)
        ]
        block = []
        for star, lit in zip(STARS_ARCSEC, masks, strict=True):
            phase = sum(pupils(*layer, star) for layer in zip(screens, heights_m, strict=True))
            block += [x_slopes(phase)[:, lit], x_slopes(phase.swapaxes(1, 2)).swapaxes(1, 2)[:, lit]]
        blocks.append(np.hstack(block))
    slopes = np.vstack(blocks)
    return slopes + random.normal(0, NOISE_ARCSEC, slopes.shape)


system = altomo.System(SYSTEM)
true_heights_m, true_fractions = np.array([0, 2000, 8000, 10000]), np.array([0.5, 0.2, 0.2, 0.1])
true_cn2dh = true_fractions * aotools.r0_to_cn2(0.15)
slopes = telemetry(true_heights_m, true_cn2dh, system.masks, seed=1)

measured = altomo.profile(system, slopes)
model = altomo.reduce(altomo.System(SYSTEM, profile=measured), layers=2)
print(measured, model, sep="\n\n")

model_cn2dh = model.fractions * aotools.r0_to_cn2(model.r0_m)
model_slopes = telemetry(model.heights_m, model_cn2dh, system.masks, seed=2)
print(f"\nAOtools' slopes: {slopes.std():.3f} arcsec rms with four layers, {model_slopes.std():.3f} with two")
