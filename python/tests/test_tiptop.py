"""Small TIPTOP files, converted and budgeted, against what P3 1.6.4 gives for the same files."""

import configparser

import numpy as np
import pytest

BASE = {
    "telescope": {"TelescopeDiameter": 4.0, "Resolution": 64},
    "atmosphere": {"Seeing": 0.7, "Cn2Weights": [1.0], "Cn2Heights": [0.0]}
    | {"WindSpeed": [15.0], "WindDirection": [0.0]},
    "sources_science": {"Wavelength": [1650e-9], "Zenith": [0.0], "Azimuth": [0.0]},
    "sources_HO": {"Wavelength": 700e-9, "Zenith": [0.0], "Azimuth": [0.0]},
    "sensor_HO": {"NumberLenslets": [10], "PixelScale": 300, "FieldOfView": 8, "NumberPhotons": [500.0]},
    "DM": {"DmPitchs": [0.4], "NumberActuators": [11], "InfCoupling": [0.3]},
    "RTC": {"LoopGain_HO": 0.5, "SensorFrameRate_HO": 500.0, "LoopDelaySteps_HO": 2},
}
RING = {"Zenith": [15.0] * 4, "Azimuth": [0.0, 90.0, 180.0, 270.0]}
FOUR_STARS = {"sources_HO": RING, "sensor_HO": {"NumberLenslets": [10] * 4, "NumberPhotons": [500.0] * 4}}
LASER = {"sources_HO": {"Height": 90e3}}
LOW_ORDER = {
    "sources_LO": {"Wavelength": 1650e-9, "Zenith": [0.0], "Azimuth": [0.0]},
    "sensor_LO": {"PixelScale": 40, "FieldOfView": 20, "NumberPhotons": [20.0], "NumberLenslets": [1]},
}


def two_layers(heights, speeds=(5.0, 5.0), **keys):
    layers = {"Cn2Weights": [0.5, 0.5], "Cn2Heights": heights}
    return layers | {"WindSpeed": list(speeds), "WindDirection": [0.0, 0.0]} | keys


@pytest.fixture
def budget(desk):
    """Of the base file with some sections changed. `None` removes a section or a key."""

    def of(options="", **changes):
        file = configparser.ConfigParser()
        file.optionxform = str
        for section, keys in (BASE | changes).items():
            if keys is not None:
                keys = BASE.get(section, {}) | keys
                file[section] = {key: repr(value) for key, value in keys.items() if value is not None}
        with open(desk.folder / "tiptop.ini", "w") as text:
            file.write(text)
        desk.write("system.toml", desk.json("init tiptop.ini")["toml"])
        return desk.json(f"budget system.toml {options}")

    return of


def noise_of(result, star=0):
    return result["system"]["star"][star]["noise_arcsec"]


def test_lasers_with_no_low_order_sensor_measure_tilt(budget):
    result = budget("--psf", **LASER, telescope={"jitter_FWHM": 50.0})
    assert result["includes_tilt"]
    assert result["psf_strehl"][0][0] == pytest.approx(0.61, abs=0.02)


@pytest.mark.parametrize("pixel_mas", [300, 3000])
def test_a_pyramids_noise_owes_nothing_to_its_pixels(budget, pixel_mas):
    pyramid = {"WfsType": "Pyramid", "Modulation": 3, "NumberPhotons": [10.0], "SigmaRON": 0.5}
    found = noise_of(budget(sensor_HO=pyramid | {"PixelScale": pixel_mas}))
    # P3 passes 53.5 nm of this pyramid's noise, and 28.8 nm of a Shack-Hartmann's 0.0279 arcsec.
    assert found == pytest.approx(0.0279 * 53.5 / 28.8, rel=0.05)


def test_no_gain_is_no_correction(budget):
    result = budget(RTC={"LoopGain_HO": 0.0})
    assert result["error_nm"] == pytest.approx(result["uncorrected_nm"])
    assert result["error_nm"] == pytest.approx(765, rel=0.03)


def test_a_missing_loop_and_missing_directions_take_tiptops_defaults(budget):
    stated = budget()
    assert budget(RTC=None)["error_nm"] == stated["error_nm"]
    assert budget(atmosphere={"WindDirection": None})["system"] == stated["system"]


def test_a_high_mirror_spans_its_field_whatever_its_count_of_actuators(budget):
    optimised = {"OptimizationZenith": RING["Zenith"], "OptimizationAzimuth": RING["Azimuth"]}
    mirror = {"DmHeights": [8000.0]} | optimised
    result = budget(**FOUR_STARS, atmosphere={"Cn2Heights": [8000.0]}, sources_science=RING, DM=mirror)
    assert result["error_nm"] == pytest.approx(120, rel=0.05)


def test_one_reconstructed_layer_is_ground_layer_correction(budget):
    layers = two_layers([0.0, 10000.0])
    result = budget(**FOUR_STARS, atmosphere=layers, DM={"NumberReconstructedLayers": 1})
    assert result["error_nm"] == pytest.approx(236, rel=0.1)


def test_the_sky_adds_no_noise_to_a_high_order_sensor(budget):
    dim = {"NumberPhotons": [50.0]}
    assert noise_of(budget(sensor_HO=dim | {"SkyBackground": 5000.0})) == noise_of(budget(sensor_HO=dim))


def test_an_oval_jitter_blurs_the_image_as_a_convolution_does(budget, desk):
    steady = budget("--psf --out steady")
    image = desk.load("steady/psf.npy")[0, 0]
    rates = np.pi / np.sqrt(8 * np.log(2)) * np.fft.fftfreq(len(image), steady["pixel_mas"])
    kernel = np.exp(-2 * ((150 * rates) ** 2 + (10 * rates[:, None]) ** 2))
    loss = np.fft.ifft2(np.fft.fft2(image) * kernel).real.max() / image.max()
    shaken = budget("--psf", telescope={"jitter_FWHM": [150.0, 10.0, 0.0]})
    assert shaken["psf_strehl"][0][0] == pytest.approx(loss * steady["psf_strehl"][0][0], rel=0.01)


def test_focus_on_the_natural_stars_blinds_the_lasers_to_it(budget):
    stars = LOW_ORDER | {"sensor_LO": LOW_ORDER["sensor_LO"] | {"NumberLenslets": [2]}}
    result = budget(**LASER, **stars, telescope={"glFocusOnNGS": True})
    assert [star["blind"] for star in result["system"]["star"]] == ["focus", "piston"]


def test_low_order_photons_are_for_a_low_order_frame(budget):
    slow, fast = (budget(**LASER, **LOW_ORDER, RTC={"SensorFrameRate_LO": rate}) for rate in (50.0, 500.0))
    assert noise_of(slow, 1) == noise_of(fast, 1)
    assert slow["system"]["star"][1]["frame_rate_hz"] == 50
    assert slow["breakdown"]["lag_nm"] > 2 * fast["breakdown"]["lag_nm"]


def test_an_outer_scale_for_each_layer_and_a_repeated_height_are_read(budget):
    scales = budget(atmosphere=two_layers([0.0, 9000.0], L0=[10.0, 30.0]))
    mean = ((10 ** (5 / 3) + 30 ** (5 / 3)) / 2) ** 0.6
    assert scales["system"]["atmosphere"]["outer_scale_m"] == pytest.approx(mean, rel=1e-3)
    both = budget(atmosphere=two_layers([0.0, 0.0], speeds=(5.0, 20.0)))
    assert not both["warnings"]
    alone = [budget(atmosphere={"WindSpeed": [speed]})["error_nm"] for speed in (5.0, 20.0)]
    assert both["error_nm"] == pytest.approx(np.sqrt(np.mean(np.square(alone))), rel=0.002)
