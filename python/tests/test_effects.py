"""Profiles under what real instruments do to their telemetry, against an independent simulator's truth."""

import json
from dataclasses import replace
from pathlib import Path

import effects
import numpy as np
import pytest
from astropy.io import fits
from dense import Dense
from desk import table
from observatory import Layer, Telescope, close_loop, isoplanatic_angle, random_layers, with_boiling

SHARED = Path(__file__).parents[3] / "shared"
LAYERS = [Layer(0, 0.5, (8, 3)), Layer(4000, 0.2, (-5, 13)), Layer(10000, 0.3, (-15, -12))]
R0 = 0.14
ANGLE = isoplanatic_angle(LAYERS, R0)
TELESCOPE = Telescope()


def observed(layers=LAYERS, telescope=TELESCOPE, frames=1000, **keys):
    """Noisy slopes, without the tilt that a laser's own mirror holds."""
    random = np.random.default_rng(7)
    slopes = telescope.slopes(layers, R0, frames, random, **keys)
    slopes += telescope.noise * random.normal(size=slopes.shape)
    return slopes - slopes.mean(-1, keepdims=True)


@pytest.fixture(scope="module")
def clean():
    slopes = observed()
    slopes.flags.writeable = False
    return slopes


@pytest.fixture(scope="module")
def closed(clean):
    """The residuals, commands and interaction matrix of a loop with a delay of two frames."""
    interaction = TELESCOPE.interaction()
    interaction -= interaction.mean(2, keepdims=True)
    return *close_loop(clean, interaction, 2, 0.3), interaction.reshape(clean[0].size, -1)


def measure(desk, slopes, options="", text=None):
    desk.write("s.toml", text or TELESCOPE.text())
    desk.save("y.npy", slopes.reshape(len(slopes), -1))
    return desk.json(f"profile s.toml y.npy {options}")


def measure_in_loop(desk, residuals, commands, interaction, delay=2, options=""):
    desk.save("commands.npy", commands)
    desk.save("interaction.npy", interaction)
    loop = table("[loop]", commands="commands.npy", interaction="interaction.npy", delay_frames=delay)
    return measure(desk, residuals, options, TELESCOPE.text() + loop)


def findings(found):
    return {finding["code"]: finding for finding in found["findings"]}


def assert_true(found, r0=R0, angle=ANGLE, share=0.06):
    """It is good, near the truth, and within two and a half of its own error bars of it."""
    assert found["verdict"] == "good", found["warnings"]
    assert abs(found["r0_m"] - r0) < min(share * r0, 2.5 * found["r0_error_m"])
    assert abs(found["isoplanatic_angle_arcsec"] - angle) < 2.5 * found["isoplanatic_angle_error_arcsec"]


def test_a_clean_record_has_no_findings_and_tight_error_bars(desk, clean):
    found = measure(desk, clean)
    assert_true(found)
    assert found["findings"] == []
    assert found["lags_frames"] == [0] * 4
    assert found["r0_error_m"] < 0.05 * R0
    assert found["isoplanatic_angle_error_arcsec"] < 0.07 * ANGLE


@pytest.mark.parametrize("effect", [own for own in effects.EFFECTS if own != "field_rotation"])
def test_error_bars_hold_the_truth_under_each_effect_at_a_random_size(desk, effect):
    verdict, errors, bars, codes = effects.trial(desk.command, "", ([effect], 5000))
    assert verdict == "good", codes
    assert (abs(errors) < 3 * bars).all(), (errors, bars, codes)


@pytest.mark.parametrize("options", ["", "--wind"])
@pytest.mark.parametrize("size", [0.5, 1.3])
def test_an_interaction_matrix_of_the_wrong_size_is_fitted(desk, clean, closed, size, options):
    residuals, commands, interaction = closed
    in_open_loop = measure(desk, clean, options)["r0_m"]
    found = measure_in_loop(desk, residuals, commands, size * interaction, options=options)
    assert_true(found, r0=in_open_loop, share=0.03)
    assert found["interaction_gain"] == pytest.approx(1 / size, rel=0.07)
    [fix] = findings(found)["interaction_gain"]["fix"]
    assert "interaction_gain" not in findings(desk.json(f"profile s.toml y.npy --set {fix}"))


def test_boiling_is_not_taken_for_a_wrong_gain(desk, closed):
    slopes = observed(with_boiling(LAYERS, np.random.default_rng(1)))
    residuals, commands = close_loop(slopes, closed[2].reshape(*slopes.shape[1:], -1), 2, 0.3)
    found = measure_in_loop(desk, residuals, commands, closed[2])
    assert found["interaction_gain"] == pytest.approx(1, abs=2 * found["interaction_gain_error"])
    assert "interaction_gain" not in findings(found)


@pytest.mark.parametrize("stated", [0, 1, 3, 5])
def test_a_wrong_delay_is_fitted(desk, closed, stated):
    found = measure_in_loop(desk, *closed, delay=stated)
    assert_true(found)
    assert found["delay_frames"] == pytest.approx(2, abs=2 * found["delay_frames_error"])
    assert findings(found)["delay"]["fix"] == ["loop.delay_frames=2"]


@pytest.mark.parametrize("gain", [0.3, 0.7, 1])
def test_the_delay_of_a_pseudo_open_loop_is_found_at_any_gain(desk, gain):
    loop = table("[[mirror]]", actuators=11) + table("[control]", gain=gain, delay_frames=2)
    desk.write("s.toml", TELESCOPE.text({"wind_speeds_m_s": [8, 14, 20]}) + loop)
    desk.json("loop s.toml --frames 1000 --out loop")
    keys = "--set loop.commands=loop/commands.npy --set loop.interaction=loop/interaction.npy"
    found = desk.json(f"profile s.toml loop/measurements.npy {keys} --set control.delay_frames=4")
    assert findings(found)["delay"]["fix"] == ["loop.delay_frames=2", "control.delay_frames=2"]
    assert found["interaction_gain"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("interval", [5, 6])
def test_gaps_at_a_regular_interval_give_no_false_gain(desk, closed, interval):
    residuals, commands = (own.copy() for own in closed[:2])
    residuals[::interval] = commands[::interval] = np.nan
    found = measure_in_loop(desk, residuals, commands, closed[2])
    assert found["r0_m"] == pytest.approx(measure_in_loop(desk, *closed)["r0_m"], rel=0.02)
    assert not {"interaction_gain", "delay"} & set(findings(found))


def test_a_misread_grid_is_found_in_noisy_data(desk):
    noisy = replace(TELESCOPE, stars=[(24, 0), (-5, 22), (-20, -9), (6, -21)], noise=0.4)
    found = measure(desk, observed(telescope=noisy, frames=2500)[..., ::-1], text=noisy.text())
    assert findings(found)["convention"]["fix"][0] == "star.1.mask_axes=-x,-y"


def test_commands_that_are_out_of_step_are_put_back_in_step(desk, closed):
    residuals, commands, interaction = closed
    found = measure_in_loop(desk, residuals[:-40], commands[40:], interaction)
    assert_true(found)
    assert found["delay_frames"] == 42


def test_frames_whose_commands_were_lost_are_left_out(desk, closed):
    residuals, commands, interaction = closed
    found = measure_in_loop(desk, residuals, commands * (np.arange(1000) < 700)[:, None], interaction)
    assert_true(found)
    assert found["frames"] == pytest.approx(700, abs=15)
    assert "foreign_stretch" in findings(found)


def test_frames_in_which_two_stars_change_places_are_left_out(desk, clean):
    slopes = clean.copy()
    slopes[800:, :2] = clean[800:, 1::-1]
    found = measure(desk, slopes)
    assert_true(found)
    assert found["frames"] == pytest.approx(800, abs=15)
    assert "foreign_stretch" in findings(found)


def test_a_sensor_that_is_a_frame_late_moves_no_layer(desk):
    found = measure(desk, observed(lags=np.array([0, 1, 0, 0])), "--wind")
    assert_true(found)
    assert found["lags_frames"] == [0, 1, 0, 0]
    assert findings(found)["sensor_lag"]["star"] == 2
    assert found["heights_m"] == pytest.approx([0, 4000, 10000], abs=100)


@pytest.mark.parametrize(("ground", "aloft"), [(7, 7), (5, 5), (4, 25)])
def test_outer_scales_are_fitted_unasked(desk, ground, aloft):
    layers = [replace(own, outer_scale=aloft if own.height else ground) for own in LAYERS]
    found = measure(desk, observed(layers))
    assert_true(found, share=0.1)
    assert found.get("ground_outer_scale_m", found["outer_scale_m"]) == pytest.approx(ground, rel=0.4)


def test_an_outer_scale_that_four_seconds_hardly_show_is_within_the_error_bars(desk):
    assert_true(measure(desk, observed([replace(own, outer_scale=10) for own in LAYERS])), share=0.1)


def test_the_dome_is_fitted_unasked(desk, clean):
    dome = TELESCOPE.slopes([Layer(0, 1.5, (1, 1), 1.2)], R0, 1000, np.random.default_rng(8))
    found = measure(desk, clean + dome)
    assert_true(found, r0=measure(desk, clean)["r0_m"], share=0.1)
    assert "dome" in findings(found)


def test_a_vibration_is_taken_out(desk, clean):
    astigmatism = TELESCOPE.gradients(lambda x, y: 300e-9 * 6**0.5 * (x * x - y * y) / 2.5**2)
    shaking = 2**0.5 * np.sin(2 * np.pi * 48 * np.arange(1000) / TELESCOPE.rate)
    found = measure(desk, clean + shaking[:, None, None, None] * astigmatism)
    assert found["r0_m"] == pytest.approx(measure(desk, clean)["r0_m"], rel=0.01)
    assert "48.0 Hz" in findings(found)["vibration"]["message"]


def test_soft_saturation_is_undone(desk, clean):
    found = measure(desk, 0.3 * np.tanh(clean / 0.3))
    assert found["r0_m"] == pytest.approx(measure(desk, clean)["r0_m"], rel=0.03)
    assert "soft_saturation" in findings(found)


def test_a_lower_gain_at_the_rim_is_undone(desk, clean):
    found = measure(desk, clean * np.where(TELESCOPE.radii > 1.9, 0.6, 1))
    assert found["r0_m"] == pytest.approx(measure(desk, clean)["r0_m"], rel=0.03)
    assert findings(found)["rim_gain"]["value"] == pytest.approx(0.6, abs=0.05)


def test_a_noisy_rim_counts_for_less(desk, clean):
    factors = np.where(TELESCOPE.radii > 2.1, 4, 1)
    desk.save("map.npy", factors)
    slopes = clean + 0.3 * factors * np.random.default_rng(8).normal(size=clean.shape)
    found = measure(desk, slopes, text=replace(TELESCOPE, noise=0.3).text(noise_map="map.npy"))
    assert_true(found, share=0.1)
    assert found["isoplanatic_angle_arcsec"] == pytest.approx(ANGLE, rel=0.15)


def test_a_noise_map_in_other_units_changes_nothing(desk, clean):
    desk.save("map.npy", np.full(len(TELESCOPE.centres), 100.0))
    mapped = measure(desk, clean, "--wind", replace(TELESCOPE, noise=5e-4).text(noise_map="map.npy"))
    assert mapped["r0_m"] == pytest.approx(measure(desk, clean, "--wind")["r0_m"], rel=1e-3)


def test_error_bars_hold_turbulence_above_what_the_stars_resolve_and_the_budget_carries_them(desk):
    wide = replace(TELESCOPE, stars=(2.3 * np.array(TELESCOPE.stars)).tolist())
    layers = [*LAYERS[:2], replace(LAYERS[2], height=17000)]
    found = measure(desk, observed(layers, wide), "--out measured", wide.text())
    assert_true(found, angle=isoplanatic_angle(layers, R0))
    assert found["unresolved_fraction"] > 0.2
    desk.write("true.toml", wide.text({"heights_m": [0, 4000, 17000]}))
    true = desk.json("budget true.toml")
    assert "profile_uncertainty_nm" not in true
    for name in ("result.json", "profile.csv"):
        budget = desk.json(f"budget s.toml --profile measured/{name}")
        assert abs(budget["error_nm"] - true["error_nm"]) < 2 * budget["profile_uncertainty_nm"]
        assert budget["profile_uncertainty_nm"] < 0.2 * true["error_nm"]


def test_the_budget_s_error_bar_is_what_r0_s_own_would_change(desk):
    desk.write("s.toml", replace(TELESCOPE, noise=1e-3).text())
    profile = {"heights_m": [0, 8000], "fractions": [0.6, 0.4]}
    desk.write("bars.json", json.dumps(profile | {"r0_m": 0.14, "r0_error_m": 0.0014}))
    desk.write("less.json", json.dumps(profile | {"r0_m": 0.14 - 0.0014}))
    bars, less = (desk.json(f"budget s.toml --profile {name}.json") for name in ("bars", "less"))
    assert bars["profile_uncertainty_nm"] == pytest.approx(less["error_nm"] - bars["error_nm"], rel=0.03)


def test_error_bars_reach_a_ground_layer_that_stands_still(desk):
    found = measure(desk, observed([replace(LAYERS[0], wind=(0, 0)), *LAYERS[1:]]))
    assert abs(found["r0_m"] - R0) < 2 * found["r0_error_m"]
    assert list(findings(found)) == ["still_ground"]


def test_a_field_that_is_turned_moves_no_layer(desk):
    stars = np.array(TELESCOPE.stars) @ [1, 1j] * np.exp(1j * np.radians(5))
    found = measure(
        desk, observed(telescope=replace(TELESCOPE, stars=np.c_[stars.real, stars.imag])), "--wind"
    )
    assert found["heights_m"] == pytest.approx([0, 4000, 10000], abs=120)
    [fix] = findings(found)["field_rotation"]["fix"]
    assert found["verdict"] == "doubtful"
    assert float(fix.split("=")[1]) == pytest.approx(5, abs=0.5)


def test_winds_need_no_scale(desk, clean):
    found = measure(desk, clean / 300, "--wind")
    assert found["verdict"] == "unusable"
    assert "implausible_r0" in findings(found)
    assert found["wind_speeds_m_s"] == pytest.approx([np.hypot(*own.wind) for own in LAYERS], abs=0.6)


def test_a_night_states_what_its_matrix_leaves_once_a_star_fails_and_drops_that_star(desk):
    telescope = Telescope(3.5, 7)
    slopes = observed(telescope=telescope, frames=2000)
    signs = np.repeat([1, -1, 1, 1], slopes[0, 0].size)
    frames = slopes.reshape(2000, -1) * np.where(np.arange(2000)[:, None] < 1000, 1, signs)
    mirror = table("[[mirror]]", actuators=8, mask=np.ones((8, 8), int).tolist())
    desk.write("s.toml", telescope.text() + mirror)
    desk.save("y.npy", frames)
    night = desk.json("run s.toml y.npy --layers 3 --window 1000 --reconstructor --out night")
    before, after = (fits.getdata(desk.folder / f"night/latest/control_00000{own}.fits") for own in (1, 2))
    dense = Dense(night["system"], points=400)
    assert night["windows"][1]["running_error_nm"] == pytest.approx(
        dense.of_control(before * signs), rel=0.15
    )
    assert dense.of_control(before * signs) > 1.5 * dense.of_control(after * signs)
    assert not after[:, signs < 0].any()
    assert next((own["code"], own["star"]) for own in night["findings"]) == ("star_excluded", 2)


@pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="needs KAPAO's telemetry in ../shared")
def test_the_halves_of_a_record_from_the_sky_give_one_wind_at_any_scale(desk):
    folder = SHARED / "data/telemetry/kapao_open"
    line = (
        f"profile {folder}/kapao_bench.toml {folder}/slopes_20140711_232951.npy --wind --set sensor.scale=1"
    )
    halves = [desk.json(f"{line} --frames {frames}") for frames in (":1875", "1875:")]
    assert [own["wind_directions_deg"][-1] for own in halves] == pytest.approx([102, 102], abs=5)
    assert halves[0]["wind_speeds_m_s"] == pytest.approx(halves[1]["wind_speeds_m_s"], abs=3)


def test_a_late_sensor_in_a_loop_of_another_delay_is_not_blamed_on_its_neighbour(desk):
    r0, _ = effects.record(desk, ["lag", "delay"], 7241)
    found = desk.json("profile s.toml y.npy")
    assert found["lags_frames"][:3] == [0, 0, 0]
    assert found["lags_frames"][3] > 0
    assert abs(found["r0_m"] - r0) < 2 * found["r0_error_m"] < 0.15 * r0


def test_a_delay_is_found_where_the_fit_is_level_beside_its_minimum(desk):
    r0, _ = effects.record(desk, ["delay"], 10113)
    found = desk.json("profile s.toml y.npy")
    assert findings(found)["delay"]["fix"] == ["loop.delay_frames=2"]
    assert abs(found["r0_m"] - r0) < 2 * found["r0_error_m"] < 0.1 * r0


def test_the_error_bar_allows_for_a_dome_that_a_large_outer_scale_hides(desk):
    r0, _ = effects.record(desk, ["dome", "outer_scale"], 10244)
    found = desk.json("profile s.toml y.npy")
    assert abs(found["r0_m"] - r0) < 4 * found["r0_error_m"] < 0.25 * r0


def test_a_shifted_sensor_is_not_called_late(desk):
    layers = random_layers(np.random.default_rng(100))
    found = measure(desk, observed(layers, shifts=np.array([[0, 0], [0, 0], [0.05, -0.04], [0, 0]])))
    assert found["lags_frames"] == [0, 0, 0, 0]


def test_register_moves_no_sensor_for_a_lag_beside_a_field_rotation(desk):
    stars = np.array(TELESCOPE.stars) @ [1, 1j] * np.exp(1j * np.radians(3))
    true = replace(TELESCOPE, stars=np.c_[stars.real, stars.imag])
    measure(desk, observed(random_layers(np.random.default_rng(100)), true, lags=np.array([0, 2, 0, 0])))
    found = desk.json("register s.toml y.npy")
    assert found["field_rotation_deg"] == pytest.approx(3, abs=0.5)
    assert [fix for fix in found["mends"] if fix.startswith("star.")] == []


def test_an_early_sensor_in_a_loop_is_not_taken_for_a_wrong_interaction_matrix(desk):
    r0, _ = effects.record(desk, ["lag", "delay"], 11129)
    found = desk.json("profile s.toml y.npy")
    assert "interaction_gain" not in findings(found)
    assert abs(found["r0_m"] - r0) < 2 * found["r0_error_m"] < 0.15 * r0


def test_the_angle_s_error_bar_allows_for_unresolved_turbulence_that_is_fitted_at_zero(desk):
    _, angle = effects.record(desk, ["vibration", "high_turbulence"], 12273)
    found = desk.json("profile s.toml y.npy")
    assert (
        abs(found["isoplanatic_angle_arcsec"] - angle)
        < 4 * found["isoplanatic_angle_error_arcsec"]
        < 0.5 * angle
    )
