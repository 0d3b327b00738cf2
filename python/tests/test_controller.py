"""`altomo.Controller` and the Kalman filter, in a loop that an independent simulator closes."""

import threading

import numpy as np
import pytest
from desk import table
from observatory import Layer, Telescope

import altomo

pytestmark = pytest.mark.filterwarnings("ignore::altomo.AltomoWarning")

TELESCOPE = Telescope(diameter=4.0, samples=8, stars=[(15, 0), (-8, 13), (-8, -13)], rate=500.0)
LAYERS = [Layer(0, 0.6, (8, 0)), Layer(9000, 0.4, (0, -20))]
MODEL = {
    "heights_m": [0, 9000],
    "fractions": [0.6, 0.4],
    "wind_speeds_m_s": [8, 20],
    "wind_directions_deg": [0, 270],
}
KALMAN = {"control.reconstructor": "kalman"}
MASK = TELESCOPE.actuators()[0].astype(int).tolist()
TEXT = TELESCOPE.text(MODEL) + table("[[mirror]]", actuators=9, mask=MASK, coupling=0.3)
INTERACTION = TELESCOPE.interaction().reshape(-1, np.sum(MASK))


@pytest.fixture(scope="module")
def sky():
    """The lasers' open-loop frames, and the slopes of one more laser on the axis."""
    random = np.random.default_rng(4)
    watched = Telescope(diameter=4.0, samples=8, stars=[*TELESCOPE.stars, (0, 0)], rate=500.0)
    slopes = watched.slopes(LAYERS, 0.14, 500, random)
    return slopes[:, :3].reshape(500, -1) + 0.05 * random.standard_normal((500, len(INTERACTION))), slopes[
        :, 3
    ]


def close(controller, frames, interaction=INTERACTION):
    commands = [np.zeros(controller.commands)] * 2
    for frame in frames:
        commands.append(controller.step(frame + interaction @ commands[-2]))
    return np.array(commands)


def on_axis(commands, truth, interaction=INTERACTION):
    """The variance of the residual slopes without their tilt, once the loop has settled."""
    residual = truth + (commands[:-2] @ interaction[: truth[0].size].T).reshape(truth.shape)
    return residual[300:].var(axis=2).mean()


@pytest.mark.parametrize("mirror", ["described", "measured", "modal"])
def test_the_filter_leaves_less_than_the_matrix_in_an_independent_loop(sky, mirror):
    frames, truth = sky
    modes = (
        np.linalg.svd(INTERACTION, full_matrices=False)[2][:55].T
        if mirror == "modal"
        else np.eye(np.sum(MASK))
    )
    keys = {
        "described": {},
        "measured": {"control.interaction": INTERACTION},
        "modal": {"mirror.1.modes": modes},
    }[mirror]
    left = [
        on_axis(
            close(altomo.Controller(altomo.System(TEXT, keys | own)), frames, INTERACTION @ modes),
            truth,
            INTERACTION @ modes,
        )
        for own in ({"control.gain": 1}, KALMAN)
    ]
    assert left[1] < 0.9 * left[0]


@pytest.mark.parametrize("keys", [{"control.gain": 0.5}, KALMAN])
def test_a_controller_repeats_the_commands_of_loop_in_the_stored_order(keys):
    system = altomo.System(TEXT, keys | {"sensor.order": "interleaved", "sensor.scale": -0.4})
    closed = altomo.loop(system, frames=120)
    controller = altomo.Controller(system)
    for dtype in (np.float64, np.float32):
        commands = [controller.step(frame) for frame in closed.measurements.astype(dtype)]
        np.testing.assert_allclose(commands, closed.commands, atol=1e-3 * np.abs(closed.commands).max())
        controller.reset()


def test_apply_gives_the_commands_of_a_controller_and_predicts_through_lost_frames(sky):
    system = altomo.System(TEXT, KALMAN | {"control.scheme": "open"})
    frames = sky[0][:60].copy()
    frames[20:23], frames[40, 5] = np.nan, np.nan
    controller = altomo.Controller(system)
    expected = np.array([controller.step(frame) for frame in frames])
    kept = np.r_[:20, 23:60]
    applied = altomo.reconstructor(system, apply=frames[kept], clock=kept)
    np.testing.assert_allclose(applied.commands, expected[kept], atol=1e-2)
    assert applied.wavefronts.shape == (57, applied.points)


def test_a_bad_frame_or_model_is_refused_and_changes_nothing(sky):
    controllers = [altomo.Controller(altomo.System(TEXT, KALMAN)) for _ in range(2)]
    for controller in controllers:
        controller.step(sky[0][0])
    with pytest.raises(altomo.InputError, match=r"shape \(3,\)"):
        controllers[0].step([1, 2, 3])
    with pytest.raises(altomo.InputError):
        controllers[0].set_model(([0, 1000], [1.0]))
    with pytest.raises(altomo.InputError, match="nine tenths of its altitude"):
        controllers[0].set_model(([89000], [1.0]))
    np.testing.assert_array_equal(*(controller.step(sky[0][1]) for controller in controllers))


def test_other_threads_run_while_a_model_is_designed():
    controller = altomo.Controller(altomo.System(TEXT, KALMAN))
    design = threading.Thread(target=controller.set_model, args=[MODEL])
    design.start()
    turns = 0
    while design.is_alive():
        turns += 1
        design.join(0.001)
    assert turns > 5


def test_the_budget_and_the_layers_are_the_filters_own():
    system = altomo.System(TEXT, KALMAN)
    budget = altomo.budget(system, psf=True)
    closed = (
        np.mean([altomo.loop(system, frames=2000, seed=seed).error_nm ** 2 for seed in (20, 21, 22)]) ** 0.5
    )
    assert budget.error_nm == pytest.approx(closed, abs=3 * budget.uncertainty_nm)
    assert budget.psf_strehl[0][0] == pytest.approx(budget.strehl_mean, abs=0.02)
    # Two layers at one height differ only in their winds, which a matrix would not tell apart.
    winds = {
        "heights_m": [0, 10, 9000, 9010],
        "fractions": [0.4, 0.4, 0.1, 0.1],
        "wind_speeds_m_s": [15, 15, 20, 21],
    }
    winds |= {"wind_directions_deg": [0, 180, 90, 90]}
    chosen = altomo.reduce(altomo.System(TEXT, KALMAN, profile=winds), layers=3)
    assert np.sum(np.array(chosen.heights_m) < 1000) == 2
    assert chosen.error_nm < 1.02 * chosen.full_error_nm
    assert chosen.frame_time_us > 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"control.gain": 0.5}, "only for a matrix"),
        ({"control.history_frames": [0, 5]}, "only for a matrix"),
        ({"star.2.altitude_m": 20000}, "stars 1 and 2"),
        ({"control.delay_frames": 0.5}, "at least one frame"),
        ({"mirror.1.stroke_limit": 0}, "stroke_limit"),
    ],
)
def test_what_the_filter_cannot_serve_is_refused(keys, words):
    with pytest.raises(altomo.InputError, match=words):
        altomo.Controller(altomo.System(TEXT, KALMAN | keys))
