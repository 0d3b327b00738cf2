"""Budgets and images against closed forms."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy.special import gamma, kv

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


def seeing_limited_energy(diameter_m, r0_m, side_mas):
    """In a square at 500 nm, from the transfer functions of a disc and of von Karman turbulence."""
    step = 8 * r0_m / 1500
    lags = (np.arange(1500) + 0.5) * step
    radii = np.hypot(lags, lags[:, None])
    angles = np.arccos(radii / diameter_m)
    argument = 2 * np.pi * radii / 25
    correlation = 2 ** (1 / 6) / gamma(5 / 6) * argument ** (5 / 6) * kv(5 / 6, argument)
    structure = 0.17166 * (25 / r0_m) ** (5 / 3) * (1 - correlation)
    transfer = (2 * angles - np.sin(2 * angles)) / np.pi * np.exp(-structure / 2)
    cycles = side_mas * MAS / 500e-9
    window = 2 * cycles * np.sinc(lags * cycles) * step
    return window @ transfer @ window


@pytest.mark.parametrize(
    ("diameter_m", "r0_m", "side_mas"), [(8, 0.125, 3300), (8, 0.125, 6000), (39, 0.1, 2700)]
)
def test_no_light_is_folded_into_a_large_square(diameter_m, r0_m, side_mas):
    keys = {"telescope": {"diameter_m": diameter_m, "obscuration": 0}, "atmosphere.r0_m": r0_m}
    blind = altomo.System(SYSTEM, keys | {"sensor.noise_arcsec": 1e5})
    found = altomo.budget(blind, wavelength_nm=500, ensquared_mas=side_mas).ensquared_energy[0, 0]
    assert found == pytest.approx(seeing_limited_energy(diameter_m, r0_m, side_mas), abs=0.005)


@pytest.mark.parametrize("rotation_deg", [0, 40])
def test_the_header_places_the_image_on_the_sky_and_in_the_spectrum(tmp_path, rotation_deg):
    """Off the axis, the halo is drawn out towards the guide star."""
    field = {"directions_arcsec": [[17.32, 10]], "fit_directions_arcsec": [[0, 0]]}
    keys = {"science": field, "telescope.field_rotation_deg": rotation_deg, "control.delay_frames": 0}
    system = altomo.System(SYSTEM, keys | {"control.gain": 1})
    result = altomo.budget(system, wavelength_nm=[1650, 2200], out=tmp_path, fits=True)
    cube, header = fits.getdata(tmp_path / "psf.fits", header=True)
    rows, columns = np.indices(cube.shape[2:])
    x, y, wavelength_m, _ = WCS(header).pixel_to_world_values(columns, rows, 1, 0)
    near = cube[0, 0] * (np.hypot(x, y) < 10 * result.pixel_mas)
    assert np.degrees(np.angle(np.sum(near * (x + 1j * y) ** 2)) / 2) == pytest.approx(30, abs=3)
    assert wavelength_m[0, 0] == pytest.approx(2200e-9)
    assert (header["BUNIT"], header.comments["PIXSCALE"]) == ("pixel-1", "[mas]")
