"""`register` on independent telemetry: how the data are read, which sensors move, and the loop."""

from dataclasses import replace
from pathlib import Path

import conventions
import numpy as np
import pytest
from desk import mirror, table
from observatory import Layer, Telescope

SHARED = Path(__file__).parents[3] / "shared"
LAYERS = [Layer(0, 0.5, (8, 3)), Layer(4000, 0.2, (-5, 13)), Layer(10000, 0.3, (-15, -12))]
TELESCOPE = Telescope()
PAIR = replace(TELESCOPE, stars=[(20, 0), (-20, 0)])
MIRROR = mirror(11, pitch_m=0.5, coupling=0.3)
in_shared = pytest.mark.skipif(
    not (SHARED / "faults/mcao").is_dir(), reason="needs SPECULA's telemetry in ../shared"
)


def observe(desk, telescope=TELESCOPE, layers=LAYERS, stored=lambda slopes: slopes, **keys):
    random = np.random.default_rng(3)
    slopes = telescope.slopes(layers, 0.14, 1000, random, **keys)
    slopes += telescope.noise * random.normal(size=slopes.shape)
    desk.save("y.npy", stored(slopes).reshape(1000, -1))
    desk.write("s.toml", telescope.text())


def by_columns(slopes):
    """With the subapertures listed column by column, along the last axis."""
    numbers = np.zeros(TELESCOPE.lit.shape, int)
    numbers[TELESCOPE.lit] = range(TELESCOPE.lit.sum())
    return slopes[..., numbers.T[TELESCOPE.lit]]


def interaction_of(telescope, shifts):
    """`[star, axis, subaperture, actuator]`, for sensors that are shifted."""

    def of_sensor(shift):
        own = replace(telescope)
        own.centres = own.centres + shift
        return own.interaction(reach=np.inf)[0]

    return np.stack([of_sensor(np.array(shift)) for shift in shifts])


def mended_stars(found):
    return {int(mend.split(".")[1]) for mend in found["mends"] if mend.startswith("star.")}


# In 3003 and 3036, a sensor seems late by chance.
@pytest.mark.parametrize("seed", [3003, 3036, 5000, 5001])
def test_random_conventions_end_in_the_true_system_s_matrix(desk, seed):
    outcome, mended, stated, words = conventions.trial(desk.command, seed)
    assert outcome == "right", (mended, words)
    assert mended < stated


def test_a_stated_reading_that_the_mirror_contradicts_is_not_decided(desk):
    outcome, _, _, words = conventions.trial(desk.command, 3015)
    assert outcome == "undecided"
    assert "star.1.mask_axes=-x,-y star.2.mask_axes=-x,-y" in words


def test_the_first_sensor_moves_if_it_is_the_one_that_is_off(desk):
    observe(desk, shifts=[[0.1, 0.15], [0, 0], [0, 0], [0, 0]])
    found = desk.json("register s.toml y.npy")
    assert mended_stars(found) == {1}
    assert found["reference_star"] == 2
    assert found["sensors"][0]["shift_m"] == pytest.approx([0.1, 0.15], abs=0.02)
    assert found["profile"]["verdict"] == "good"


@pytest.mark.parametrize(("true", "stated"), [(500, 0), (0, 1000)])
def test_a_wrong_guess_at_the_lowest_layer_shifts_no_sensor(desk, true, stated):
    observe(desk, layers=[replace(LAYERS[0], height=true), *LAYERS[1:]])
    desk.write("s.toml", TELESCOPE.text({"heights_m": [stated, 4000, 10000]}))
    found = desk.json("register s.toml y.npy")
    assert found["mends"] == []
    assert np.abs([own["shift_m"] for own in found["sensors"]]).max() < 0.02


@pytest.mark.parametrize("data", ["y.npy", ""])
def test_the_interaction_matrix_says_which_of_two_sensors_is_off(desk, data):
    shifts = [[0.12, -0.1], [0, 0]]
    observe(desk, PAIR, shifts=shifts)
    desk.write("s.toml", PAIR.text() + MIRROR)
    desk.save("matrix.npy", interaction_of(PAIR, shifts).reshape(-1, 121))
    found = desk.json(f"register s.toml {data} --interaction matrix.npy")
    assert mended_stars(found) == {1}
    assert found["sensors"][0]["shift_m"] == pytest.approx(shifts[0], abs=0.005)
    assert found["mirrors"][0]["shift_m"] == pytest.approx([0, 0], abs=0.005)


def test_a_fix_changes_how_the_data_are_read_and_never_where_the_stars_are(desk):
    observe(desk, stored=by_columns)
    [finding] = [own for own in desk.json("profile s.toml y.npy")["findings"] if own["code"] == "convention"]
    assert finding["severity"] == "unusable"
    assert finding["fix"] == [f"star.{star}.mask_axes=y,x" for star in range(1, 5)]
    assert desk.json("register s.toml y.npy")["mends"] == finding["fix"]


def test_readings_that_two_stars_cannot_tell_apart_are_all_named_unless_the_matrix_decides(desk):
    observe(desk, PAIR, stored=by_columns)
    [finding] = [own for own in desk.json("profile s.toml y.npy")["findings"] if own["code"] == "convention"]
    assert finding["fix"] == []
    assert finding["message"].count("mask_axes") == 2
    refusal = desk.refusal("register s.toml y.npy")
    assert "cannot decide" in refusal
    assert "star.1.mask_axes=y,x" in refusal
    assert refusal.count("star.1.mask_axes") == 2

    matrix = by_columns(np.moveaxis(PAIR.interaction(reach=np.inf), -1, 0))
    desk.save("matrix.npy", matrix.reshape(121, -1).T)
    desk.write("s.toml", PAIR.text() + MIRROR + table("[control]", interaction="matrix.npy"))
    found = desk.json("register s.toml y.npy --out found")
    assert [mend for mend in found["mends"] if "star" in mend] == [
        f"star.{own}.mask_axes=y,x" for own in (1, 2)
    ]
    assert "ambiguous_reading" in [own["code"] for own in found["findings"]]
    assert desk.json("reconstructor found/system.toml")["stability"]["is_safe"]


def test_a_shifted_sensor_is_not_taken_for_a_turned_field_or_a_lag(desk):
    three = replace(TELESCOPE, stars=[(20, 0), (-10, 17), (-10, -17)])
    observe(desk, three, shifts=[[0, 0], [0.15, 0], [0, 0]])
    codes = [own["code"] for own in desk.json("profile s.toml y.npy")["findings"]]
    assert "field_rotation" not in codes
    found = desk.json("register s.toml y.npy")
    assert all(mend.startswith("star.2.") for mend in found["mends"])
    assert found["sensors"][1]["shift_m"] == pytest.approx([0.15, 0], abs=0.02)
    assert found["profile"]["lags_frames"] == [0, 0, 0]


def test_stars_in_the_wrong_order_never_mirror_the_sky(desk):
    observe(desk, stored=lambda slopes: slopes[:, [2, 1, 0, 3]])
    assert desk.json("profile s.toml y.npy")["mends"] == []
    assert "another order" in desk.refusal("register s.toml y.npy")
    desk.write("s.toml", TELESCOPE.text() + MIRROR)
    desk.save("matrix.npy", TELESCOPE.interaction(reach=np.inf).reshape(-1, 121))
    assert "another order" in desk.refusal("register s.toml y.npy --interaction matrix.npy")


def test_a_sensor_that_has_moved_since_the_matrix_was_measured_moves_no_mirror(desk):
    observe(desk, shifts=[[0, 0], [0.2, -0.1], [0, 0], [0, 0]])
    desk.write("s.toml", TELESCOPE.text() + MIRROR)
    desk.save("matrix.npy", TELESCOPE.interaction(reach=np.inf).reshape(-1, 121))
    found = desk.json("register s.toml y.npy --interaction matrix.npy")
    assert found["sensors"][1]["shift_m"] == pytest.approx([0.2, -0.1], abs=0.02)
    assert found["mirrors"][0]["shift_m"] == pytest.approx([0, 0], abs=0.002)
    assert [(own["code"], own["star"]) for own in found["findings"]] == [("stale_matrices", 2)]


def test_a_tip_tilt_star_s_axes_come_from_the_interaction_matrix(desk):
    fine = TELESCOPE.interaction(reach=np.inf)
    x, y = fine[0].mean(1)
    desk.save("matrix.npy", np.vstack([fine.reshape(-1, 121), -y, x]))
    star = table("[[star]]", x_arcsec=5, y_arcsec=5, samples=1)
    desk.write("s.toml", TELESCOPE.text() + star + MIRROR + table("[control]", interaction="matrix.npy"))
    found = desk.json("register s.toml --out found")
    assert mended_stars(found) == {5}
    desk.json("reconstructor found/system.toml --out law")
    desk.save("matrix.npy", np.vstack([fine.reshape(-1, 121), x, y]))
    control = desk.load("law/control.npy")
    true = desk.control("s.toml")
    assert np.c_[control[:, -1], -control[:, -2]] == pytest.approx(
        true[:, -2:], abs=0.02 * abs(true[:, -2:]).max()
    )


@in_shared
def test_an_outside_simulator_s_aligned_system_is_left_alone(desk):
    folder = SHARED / "faults/mcao"
    line = f"register {folder}/system.toml {folder}/slopes.npy --set loop.commands={folder}/commands.npy"
    found = desk.json(f"{line} --out found")
    assert all(mend.startswith("mirror.") for mend in found["mends"])
    assert desk.json("reconstructor found/system.toml")["stability"]["is_stable"]


@in_shared
def test_an_outside_simulator_s_mask_order_gain_and_delay_are_found(desk):
    folder = SHARED / "faults/mcao"
    desk.save("matrix.npy", 1.3 * np.load(folder / "imat.npy"))
    keys = [
        f"loop.commands={folder}/commands.npy",
        "control.interaction=matrix.npy",
        "control.delay_frames=5",
    ]
    found = desk.json(f"register {folder}/plain_mask.toml {folder}/slopes.npy --set " + " --set ".join(keys))
    of_stars = [mend for mend in found["mends"] if mend.startswith("star.")]
    assert of_stars == [f"star.{star}.mask_axes=y,x" for star in range(1, 6)]
    assert found["profile"]["r0_m"] == pytest.approx(0.15, rel=0.04)
    assert found["interaction_gain"] == pytest.approx(1 / 1.3, rel=0.04)
    assert "control.delay_frames=2" in found["mends"]
