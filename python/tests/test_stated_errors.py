"""The errors that the commands state, against a dense calculation of what their matrices leave."""

import json

import numpy as np
import pytest
import sweep
from astropy.io import fits
from dense import ARCSEC, Dense
from desk import mirror, ring, table

LAYERS = {"heights_m": [0, 4000, 10000], "fractions": [0.5, 0.2, 0.3]}
WINDS = {"wind_speeds_m_s": [15, 25, 40], "wind_directions_deg": [0, 90, 180]}
LASERS = ring(20, altitude_m=90000)


def telescope(rate_hz=500, zenith_angle_deg=0, **air):
    return (
        table("[telescope]", diameter_m=3.5, zenith_angle_deg=zenith_angle_deg)
        + table("[sensor]", kind="slopes", samples=7, noise_arcsec=0.05, frame_rate_hz=rate_hz)
        + table("[atmosphere]", **{"r0_m": 0.14, **LAYERS, **air})
    )


def tip_tilt_star(x_arcsec, **keys):
    return table(
        "[[star]]", **{"x_arcsec": x_arcsec, "y_arcsec": 0, "samples": 1, "noise_arcsec": 0.005} | keys
    )


def dense_of(desk, text, **options):
    desk.write("true.toml", text)
    return Dense(desk.json("budget true.toml")["system"], **options)


def marechal(error_nm):
    return np.exp(-((2 * np.pi * error_nm / 1650) ** 2))


@pytest.mark.parametrize("seed", range(2, 7))
def test_random_systems_leave_what_each_command_states(desk, seed):
    ratios = sweep.ratios(desk, seed)
    assert ratios == pytest.approx(dict.fromkeys(ratios, 1), abs=0.03)


@pytest.mark.parametrize("actuators", [7, 8, 15])
def test_mirrors_are_fitted_and_judged_over_the_whole_pupil_with_no_control_table(desk, actuators):
    dense = dense_of(desk, telescope() + LASERS + mirror(actuators))
    budget = desk.json("budget true.toml")
    assert dense.of_control(desk.control("true.toml")) == pytest.approx(dense.least_error(), rel=0.01)
    assert budget["error_nm"] == pytest.approx(dense.least_error(), rel=0.015)
    assert budget["strehl_mean"] == pytest.approx(marechal(budget["error_nm"]))


def test_a_night_states_the_strehl_ratio_of_the_modal_matrix_that_it_publishes(desk):
    x, y = np.indices((8, 8)).reshape(2, -1) - 3.5
    desk.save("modes.npy", np.array([x**i * y**j for i in range(5) for j in range(5 - i)][1:]).T)
    control = table("[control]", gain=1, delay_frames=0) + table("[model]", heights_m=LAYERS["heights_m"])
    dense = dense_of(desk, telescope() + LASERS + mirror(8, modes="modes.npy") + control)
    desk.json("simulate true.toml --frames 1500 --no-solve --out sky")
    night = desk.json(
        "run true.toml sky/measurements.npy --layers 3 --window 1500 --reconstructor --out night"
    )
    window = night["windows"][0]
    left = dense.of_control(fits.getdata(desk.folder / "night/latest/control_000001.fits"), window["profile"])
    assert (window["running_error_nm"], window["strehl"]) == pytest.approx((left, marechal(left)), rel=0.02)


@pytest.mark.parametrize(("x_arcsec", "noise_arcsec"), [(0, 0.005), (60, 0.005), (10, 0.3)])
def test_tilt_counts_whenever_a_star_measures_it(desk, x_arcsec, noise_arcsec):
    text = telescope() + LASERS + tip_tilt_star(x_arcsec, noise_arcsec=noise_arcsec)
    dense = dense_of(desk, text + table("[science]", remove="piston"))
    desk.write("system.toml", text)
    for effort in ("", "--quick"):
        budget = desk.json(f"budget system.toml {effort}")
        assert budget["includes_tilt"]
        assert budget["error_nm"] == pytest.approx(dense.least_error(), rel=0.015)


@pytest.mark.parametrize(("x_arcsec", "noise_arcsec"), [(0, 0.005), (60, 0.005), (10, 0.3)])
def test_the_fourier_model_counts_tilt_too(desk, x_arcsec, noise_arcsec):
    star = {"x_arcsec": x_arcsec, "y_arcsec": 0, "samples": 1, "noise_arcsec": noise_arcsec}
    system = "kapa " + " ".join(f"--set star.5.{key}={value}" for key, value in star.items())
    quick, full = (desk.json(f"budget {system} {effort}") for effort in ("--quick", ""))
    assert quick["is_approximate"]
    assert quick["error_nm"] == pytest.approx(full["error_nm"], rel=0.1)


def test_a_strehl_ratio_without_tilt_says_so_in_its_label(desk):
    for stars, is_without in ((LASERS, True), (LASERS + tip_tilt_star(0), False)):
        desk.write("system.toml", telescope() + stars + mirror(8) + "[control]")
        for job in ("budget system.toml --psf", "loop system.toml --frames 50"):
            labels = [line for line in desk.call(job).stdout.splitlines() if "Strehl" in line]
            assert {"without tilt" in line for line in labels} == {is_without}


def test_the_sodium_altitude_is_noise_in_the_matrix_and_in_the_budget(desk):
    def system(rms_m):
        return telescope() + ring(20, altitude_m=90000, sodium_altitude_rms_m=rms_m) + mirror(8)

    desk.write("steady.toml", system(0))
    dense = dense_of(desk, system(20000))
    heedless = desk.control("steady.toml")
    desk.save("heedless.npy", heedless)
    assert dense.of_control(heedless) > 2 * dense.least_error()
    assert dense.of_control(desk.control("true.toml")) == pytest.approx(dense.least_error(), rel=0.01)
    for matrix, left in (("", dense.least_error()), ("--matrix heedless.npy", dense.of_control(heedless))):
        assert desk.json(f"budget true.toml {matrix}")["error_nm"] == pytest.approx(left, rel=0.015)


def test_only_sodium_stars_have_an_unsteady_altitude_by_default(desk):
    desk.write("system.toml", telescope() + ring(20, altitude_m=90000) + ring(9, altitude_m=20000))
    stars = desk.json("budget system.toml")["system"]["star"]
    assert [star["sodium_altitude_rms_m"] > 0 for star in stars] == [True] * 4 + [False] * 4


def test_a_slow_star_follows_the_stated_law_and_costs_what_the_budget_says(desk):
    text = telescope(**WINDS) + LASERS + tip_tilt_star(0, frame_rate_hz=50, loop_gain=0.8)
    desk.write("system.toml", text + mirror(8) + table("[control]", gain=0.5, delay_frames=2))
    closed = desk.json("loop system.toml --frames 20000 --out loop")
    slow, fast = (desk.json(f"budget system.toml --set star.5.frame_rate_hz={rate}") for rate in (50, 500))
    assert slow["error_nm"] == pytest.approx(closed["error_nm"], rel=0.03)
    assert slow["error_nm"] > 1.3 * fast["error_nm"]

    names = ("measurements", "commands", "control", "interaction")
    data, commands, control, interaction = (desk.load(f"loop/{name}.npy") for name in names)
    added = np.r_[np.zeros((2, commands.shape[1])), commands[:98]] @ interaction.T
    of_lasers = of_star = np.zeros(len(control))
    for frame in range(100):
        of_lasers = 0.5 * of_lasers + 0.5 * control[:, :-2] @ (data[frame] - added[frame])[:-2]
        if frame % 10 == 9:
            exposure = data[frame] - added[frame - 9 : frame + 1].mean(axis=0)
            of_star = 0.2 * of_star + 0.8 * control[:, -2:] @ exposure[-2:]
        np.testing.assert_allclose(commands[frame], of_lasers + of_star, atol=1e-6)


def test_a_profile_without_winds_keeps_the_systems_and_rows_are_the_loops(desk):
    dense = dense_of(
        desk, telescope(**WINDS) + LASERS + mirror(8) + table("[control]", gain=1, delay_frames=4)
    )
    left = dense.of_control(desk.control("true.toml"))
    desk.write("same.csv", "height_m,fraction\n0,0.5\n4000,0.2\n10000,0.3\n")
    assert desk.json("budget true.toml --profile same.csv")["error_nm"] == pytest.approx(left, rel=0.015)
    for model in ("", "--model same.csv"):
        series = desk.json(f"budget true.toml --profiles same.csv {model}")
        assert series["percentiles_nm"]["p50"] == pytest.approx(left, rel=0.015)
        assert series["strehl_percentiles"]["p50"] == pytest.approx(marechal(left), rel=0.02)


def test_a_files_own_r0_and_outer_scale_are_used(desk):
    layers = list(zip(*LAYERS.values(), strict=True))
    desk.write("system.toml", telescope(outer_scale_m=25) + ring(15))
    desk.write("scale.csv", "height_m,fraction,outer_scale_m\n" + "".join(f"{h},{f},5\n" for h, f in layers))
    budget = desk.json("budget system.toml --profile scale.csv --set science.samples=41")
    dense = dense_of(desk, telescope(outer_scale_m=5) + ring(15))
    assert budget["error_nm"] == pytest.approx(dense.least_error(), rel=0.015)
    assert budget["uncorrected_nm"] == pytest.approx((dense.under()[0] * dense.uncorrected) ** 0.5, rel=0.01)

    rows = "".join(f"{hour}:00,{h},{f},{r0}\n" for hour, r0 in ((21, 0.07), (22, 0.25)) for h, f in layers)
    desk.write("night.csv", "time,height_m,fraction,r0_m\n" + rows)
    expected = [dense_of(desk, telescope(r0_m=r0) + ring(15)).least_error() for r0 in (0.07, 0.25)]
    found = desk.json("budget system.toml --profiles night.csv")["rows"]
    assert [row["error_nm"] for row in found] == pytest.approx(expected, rel=0.015)


def test_the_best_gain_is_for_the_models_winds_and_noise(desk):
    calm = telescope(wind_speeds_m_s=2).replace("0.05", "0.3") + LASERS + mirror(8) + "[control]\n"
    desk.write("system.toml", calm)
    desk.write("model.json", json.dumps(LAYERS | WINDS | {"noise": 0.05}))
    best = desk.json("reconstructor system.toml --model model.json --out law")["stability"]["best_gain"]
    control = desk.load("law/control.npy")

    def left(gain):
        return dense_of(
            desk, telescope(**WINDS) + LASERS + mirror(8) + f"[control]\ngain = {gain}"
        ).of_control(control)

    assert left(best) <= 1.01 * min(left(0.7), left(1))
    assert desk.json("reconstructor system.toml")["stability"]["best_gain"] < best - 0.3


def test_a_matrix_for_other_ages_is_refused(desk):
    control = table("[control]", gain=1, history_frames=[0, 3])
    desk.write("system.toml", telescope(**WINDS) + LASERS + mirror(8) + control)
    other = "system.toml --set control.history_frames=0,20"
    desk.json(f"reconstructor {other} --fits --out law")
    for job in ("budget", "loop"):
        assert "[0, 20]" in desk.refusal(f"{job} system.toml --matrix law/control.fits")
    own, given = (desk.json(f"budget {other} {matrix}") for matrix in ("", "--matrix law/control.fits"))
    assert given["error_nm"] == pytest.approx(own["error_nm"], rel=1e-6)


def test_a_loop_that_runs_away_has_no_error_and_publishes_nothing(desk):
    desk.write("system.toml", telescope(**WINDS) + LASERS + mirror(8) + "[control]")
    desk.json("simulate system.toml --frames 600 --no-solve --out sky")
    night = "run system.toml sky/measurements.npy --window 600 --out night --layers 2"
    for job in ("budget system.toml", "reduce system.toml --layers 2", night):
        assert "lower control.gain" in desk.refusal(f"{job} --set control.gain=2.5")
    closed = desk.json("loop system.toml --set control.gain=2.5")
    # The law's own pole is at one less the gain.
    assert closed["pole_radius"] == pytest.approx(1.5)
    assert (closed["error_nm"], closed["strehl_mean"]) == (None, None)
    assert not (desk.folder / "night/latest").exists()


def test_a_true_system_on_which_the_loop_runs_away_has_no_budget(desk):
    text = telescope(**WINDS) + LASERS + "[control]\n" + mirror(8)
    desk.write("system.toml", text)
    control, assumed = desk.control("system.toml"), desk.load("law/interaction.npy")
    for shift_m, is_stable in ((0.06, True), (0.35, False)):
        desk.write("true.toml", text + f"shift_m = [{shift_m}, 0]")
        desk.control("true.toml")
        fed_back = np.linalg.eigvals(control @ (desk.load("law/interaction.npy") - assumed))
        pole = max(abs(np.roots([1, -0.5, -0.5 * value])).max() for value in fed_back)
        assert (pole < 1) == is_stable
        if is_stable:
            closed = desk.json("loop system.toml --truth true.toml --frames 10000")
            budget = desk.json("budget system.toml --truth true.toml")
            assert budget["error_nm"] == pytest.approx(closed["error_nm"], rel=0.03)
        else:
            assert f"a pole at {pole:.3f}" in desk.refusal("budget system.toml --truth true.toml")


def test_worse_than_no_correction_is_the_first_thing_said(desk):
    dense = dense_of(desk, telescope(**WINDS) + ring(15) + mirror(8) + table("[control]", gain=1))
    desk.save("negated.npy", -desk.control("true.toml"))
    budget = desk.json("budget true.toml --matrix negated.npy")
    assert budget["error_nm"] == pytest.approx(dense.of_control(desk.load("negated.npy")), rel=0.015)
    for job in ("budget", "loop"):
        first = desk.call(f"{job} true.toml --matrix negated.npy").stdout.split(". ")[0]
        assert "worse than no correction" in first


@pytest.mark.parametrize(("rate_hz", "delay"), [(500, 6), (150, 2)])
def test_the_true_delay_and_frame_rate_count(desk, rate_hz, delay):
    def system(rate_hz, delay):
        control = table("[control]", gain=1, delay_frames=delay, scheme="open")
        return telescope(rate_hz, **WINDS) + LASERS + mirror(8) + control

    desk.write("system.toml", system(500, 2))
    left = dense_of(desk, system(rate_hz, delay)).of_control(desk.control("system.toml"))
    for job in ("budget", "loop --frames 10000"):
        assert desk.json(f"{job} system.toml --truth true.toml")["error_nm"] == pytest.approx(left, rel=0.03)


@pytest.mark.parametrize("key", ["height_m", "range_m"])
def test_a_mirrors_conjugate_never_moves_with_the_pointing(desk, key):
    high = mirror(9, pitch_m=0.7, **{key: 10000})
    dense = dense_of(desk, telescope(zenith_angle_deg=50) + ring(25) + high + "[control]", has_lag=False)
    desk.control("true.toml")
    places = (np.indices((9, 9)).reshape(2, -1)[::-1].T - 4) * 0.7
    star = dense.sensors[0]
    offsets = (star.points + np.array([25 * ARCSEC * 10000, 0]))[:, None] - places
    expected = star.weights @ 0.3 ** ((offsets**2).sum(axis=2) / 0.7**2)
    found = desk.load("law/interaction.npy")[: len(expected)]
    np.testing.assert_allclose(found, expected, atol=0.01 * abs(expected).max())


@pytest.mark.parametrize("noise_arcsec", [0.01, 0.003])
def test_monte_carlo_has_no_bias_under_one_low_layer_with_little_noise(desk, noise_arcsec):
    text = telescope(heights_m=[1000], fractions=[1]).replace("0.05", str(noise_arcsec))
    desk.write("system.toml", text + ring(20))
    exact, drawn = (desk.json(f"budget system.toml {effort}") for effort in ("", "--monte-carlo 400"))
    for key in ("error_nm", "error_at_points_nm"):
        assert drawn[key] == pytest.approx(exact[key], rel=0.02)


def test_modes_leave_the_same_error_in_any_units(desk):
    text = telescope(**WINDS) + table("[[star]]", x_arcsec=0, y_arcsec=0) + table("[control]", gain=1)
    cosines = np.cos(np.pi * np.outer(np.arange(8) + 0.5, np.arange(6)) / 8)
    desk.save("modes.npy", np.kron(cosines, cosines)[:, 1:])
    dense = dense_of(desk, text + mirror(8, modes="modes.npy"))
    with_shapes = dense.of_control(desk.control("true.toml"))
    interaction = desk.load("law/interaction.npy")
    desk.write("bare.toml", text + "interaction = 'measured.npy'")
    left = []
    for units in (np.ones(35), np.geomspace(1, 100, 35), np.where(np.arange(35) < 9, 1000, 1)):
        desk.save("measured.npy", interaction * units)
        left.append(dense.of_control(units[:, None] * desk.control("bare.toml")))
        assert desk.json("budget bare.toml")["error_nm"] == pytest.approx(left[-1], rel=0.03)
    assert left == pytest.approx([left[0]] * 3, rel=1e-6)
    assert left[0] == pytest.approx(with_shapes, rel=0.03)


def test_a_wind_towards_the_target_gives_a_negative_lag(desk):
    air = {"heights_m": [8000], "fractions": [1], "wind_speeds_m_s": [15], "wind_directions_deg": [0]}
    field = table("[science]", directions_arcsec=[[4, 0], [-4, 0]], fit_directions_arcsec=[[0, 0]])
    text = telescope(**air) + table("[[star]]", x_arcsec=0, y_arcsec=0) + mirror(8) + field
    late = dense_of(desk, text + table("[control]", gain=1, delay_frames=5))
    estimates = -late.shapes() @ desk.control("true.toml")
    added = late.errors(estimates)[0] ** 2 - Dense(late.system, has_lag=False).errors(estimates)[0] ** 2
    lags = [own["lag_nm"] for own in desk.json("budget true.toml")["breakdowns"]]
    assert min(lags) < 0
    assert lags == pytest.approx(np.sign(added) * abs(added) ** 0.5, rel=0.1)


@pytest.mark.parametrize("scale", [0.7, 1.3])
def test_the_budget_of_a_wrong_interaction_matrix_is_that_of_its_loop(desk, scale):
    text = telescope(250, **WINDS) + ring(15) + "[control]\n" + mirror(8)
    desk.write("system.toml", text)
    desk.write("true.toml", text + f"scale = {scale}")
    stated, found = (
        desk.json(f"{job} system.toml --truth true.toml") for job in ("budget", "loop --frames 10000")
    )
    assert stated["error_nm"] == pytest.approx(found["error_nm"], rel=0.03)


def test_a_true_star_at_another_rate_than_the_law_expects_is_refused(desk):
    for name, rate in (("system.toml", 50), ("true.toml", 10)):
        desk.write(
            name, telescope(**WINDS) + LASERS + tip_tilt_star(0, frame_rate_hz=rate) + mirror(8) + "[control]"
        )
    for job in ("budget", "loop"):
        assert "star 5 has another frame_rate_hz" in desk.refusal(f"{job} system.toml --truth true.toml")


def test_the_quick_estimate_refuses_a_large_system_whose_mirror_is_too_small(desk):
    assert "does not span" in desk.refusal("budget galacsi --quick --set mirror.1.pitch_m=0.1")


def test_monte_carlo_has_no_bias_where_layers_have_grids_of_many_pitches(desk):
    desk.write("system.toml", telescope().replace("0.05", "0.004") + ring(40))
    system = "system.toml --profile eso_35layer"
    exact, drawn = (desk.json(f"budget {system} {effort}") for effort in ("", "--monte-carlo 200"))
    assert drawn["error_at_points_nm"] == pytest.approx(exact["error_at_points_nm"], rel=0.015)


def test_the_quick_estimate_allows_for_the_pupils_edge_under_prediction(desk):
    control = table("[control]", delay_frames=3, history_frames=[0, 5])
    air = {"wind_speeds_m_s": [8, 15, 25], "wind_directions_deg": [0, 60, 120]}
    desk.write("system.toml", telescope(100, **air).replace("= 7", "= 14") + ring(15) + mirror(15) + control)
    quick, full = (desk.json(f"budget system.toml {effort}") for effort in ("--quick", ""))
    assert quick["is_approximate"]
    assert quick["error_nm"] == pytest.approx(full["error_nm"], rel=0.1)
