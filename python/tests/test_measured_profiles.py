"""What a measurement finds wrong with the sensors reaches the matrix, through every form of file."""

import numpy as np
import pytest
from dense import Dense
from desk import Desk, mirror, ring, table

TELESCOPE = (
    table("[telescope]", diameter_m=4)
    + table("[sensor]", kind="slopes", samples=8, noise_arcsec=0.05, frame_rate_hz=150)
    + table("[atmosphere]", r0_m=0.14, heights_m=[0, 4000, 10000], fractions=[0.5, 0.2, 0.3])
    + mirror(9)
)
SYSTEM = TELESCOPE + ring(22, altitude_m=90000)
LIT = 52
IS_SECOND_STAR = np.repeat(np.arange(4), 2 * LIT) == 1
FAULTS = {
    "dead subapertures": np.tile(np.arange(LIT) % 7 != 3, 8) * 1.0,
    "a dark star": np.where(IS_SECOND_STAR, 0.0, 1),
    "a flipped star": np.where(IS_SECOND_STAR, -1.0, 1),
    "a star at three times the gain": np.where(IS_SECOND_STAR, 3.0, 1),
}


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("sky"))
    desk.write("system.toml", SYSTEM)
    system = desk.json("simulate system.toml --frames 1200 --no-solve --out sky")["system"]
    return Dense(system), desk.load("sky/measurements.npy")


@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_values_are_left_out_of_the_matrix_or_rescaled(desk, sky, fault):
    (dense, frames), gains = sky, FAULTS[fault]
    desk.write("system.toml", SYSTEM)
    desk.save("frames.npy", frames * gains)
    desk.json("profile system.toml frames.npy --out measured")
    desk.json("reduce system.toml --profile measured/profile.csv --layers 3 --out reduced")
    desk.json("reduce system.toml --profiles measured/profile.csv --layers 3 --out series")
    least = dense.least_error(live=gains > 0)
    for source in (
        "--model measured/result.json",
        "--model measured/profile.csv",
        "--profile measured/profile.csv",
        "--model reduced/result.json",
        "--model series/result.json",
    ):
        control = desk.control(f"system.toml {source}")
        assert not control[:, gains <= 0].any()
        assert dense.of_control(control * gains) == pytest.approx(least, rel=0.02)
    stated = desk.json("budget system.toml --profile measured/profile.csv")["error_nm"]
    assert stated == pytest.approx(least, rel=0.05)


def test_an_unusable_profile_is_refused_in_every_form(desk):
    desk.write("system.toml", SYSTEM)
    desk.save("dark.npy", np.random.default_rng(0).normal(0, 0.1, (900, 8 * LIT)))
    assert desk.json("profile system.toml dark.npy --out measured")["verdict"] == "unusable"
    for job in ("reconstructor --model", "budget --profile", "reduce --layers 2 --profile", "loop --model"):
        for name in ("result.json", "profile.csv"):
            assert '"unusable"' in desk.refusal(f"{job} measured/{name} system.toml")


def test_one_star_takes_its_heights_from_the_system(desk):
    desk.write("system.toml", TELESCOPE + table("[[star]]", x_arcsec=0, y_arcsec=0, altitude_m=30000))
    dense = Dense(desk.json("simulate system.toml --frames 1200 --no-solve --out sky")["system"])
    measured = desk.json("profile system.toml sky/measurements.npy --out measured")
    assert measured["heights_m"] == [0, 4000, 10000]
    assert measured["r0_m"] == pytest.approx(0.14, rel=0.03)
    budget = desk.json("budget system.toml --profile measured/result.json")
    window = desk.json("run system.toml sky/measurements.npy --layers 3 --window 1200")["windows"][0]
    stated = [budget["error_nm"], window["running_error_nm"]]
    assert stated == pytest.approx([dense.least_error()] * 2, rel=0.04)
