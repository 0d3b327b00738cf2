"""Budgets and images against closed forms."""

import numpy as np
import pytest

import altomo

SYSTEM = """
telescope = { diameter_m = 4, obscuration = 0.3 }
sensor = { kind = "slopes", samples = 8, noise_arcsec = 0.03, frame_rate_hz = 500 }
atmosphere = { r0_m = 0.15, heights_m = [0, 5000], fractions = [0.7, 0.3], wind_speeds_m_s = [8, 20] }
star = [{ x_arcsec = 0, y_arcsec = 0 }]
mirror = [{ actuators = 9 }]
control = { gain = 0.5 }
"""
MAS = np.radians(1 / 3.6e6)


def test_with_no_turbulence_the_image_is_the_annulus_s_airy_pattern():
    calm = altomo.System(SYSTEM, {"atmosphere.r0_m": 20, "sensor.noise_arcsec": 1e-4})
    result = altomo.budget(calm, wavelength_nm=[1650, 2200])
    across = result.psf.shape[-1]
    radii = np.hypot(*np.indices((across, across)) - across // 2) * result.pixel_mas * MAS
    angles = (np.arange(2000) + 0.5) * np.pi / 2000

    def disc(x):
        """2 J1(x) / x, by Poisson's integral."""
        return 2 * np.mean(np.cos(x[..., None] * np.cos(angles)) * np.sin(angles) ** 2, axis=-1)

    near = radii < 12 * result.pixel_mas * MAS
    for image, wavelength in zip(result.psf[0], result.wavelengths_nm * 1e-9, strict=True):
        x = np.pi * 4 * radii[near] / wavelength
        airy = ((disc(x) - 0.09 * disc(0.3 * x)) / 0.91) ** 2
        np.testing.assert_allclose(image[near] / image.max(), airy, atol=1e-4)
        # The peak is the pupil's area over the wavelength squared, so no light was lost.
        peak = np.pi * 4 * 0.91 * (result.pixel_mas * MAS / wavelength) ** 2
        assert (image.sum(), image.max()) == pytest.approx((1, peak), rel=1e-3)


def test_the_figures_are_those_of_the_pixels():
    result = altomo.budget(altomo.System(SYSTEM), psf=True, ensquared_mas=21 * 42.5429)
    image, middle = result.psf[0, 0], result.psf.shape[-1] // 2
    perfect = np.pi * 4 * 0.91 * (result.pixel_mas * MAS / 1650e-9) ** 2
    assert result.psf_strehl[0, 0] == pytest.approx(image.max() / perfect, rel=2e-3)
    square = slice(middle - 10, middle + 11)
    assert result.ensquared_energy[0, 0] == pytest.approx(image[square, square].sum(), rel=2e-3)
    assert np.linalg.norm(list(result.breakdown.to_dict().values())) == pytest.approx(result.error_nm)
