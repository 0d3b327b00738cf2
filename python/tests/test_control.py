import numpy as np
import pytest

import altomo

pytestmark = pytest.mark.filterwarnings("ignore::altomo.AltomoWarning")

KEYS = {
    "mirror.1.actuators": 8,
    "control.delay_frames": 2,
    "science.samples": 15,
    "sensor.frame_rate_hz": 500,
}


def test_the_law_in_numpy_gives_the_commands_of_the_loop():
    system = altomo.System("canary", KEYS)
    law = altomo.reconstructor(system)
    closed = altomo.loop(system, frames=40, sensor_gain=1.2)
    commands = [np.zeros(len(law.control))] * 2
    for data in closed.measurements:
        commands.append(0.5 * commands[-1] + 0.5 * law.control @ (data - law.interaction @ commands[-2]))
    np.testing.assert_allclose(closed.commands, commands[2:], atol=1e-6)
    assert law.stability.sensor_gain_range[1] > 1.2
    assert closed.is_stable


def test_arrays_serve_as_the_interaction_matrix_the_modes_and_the_control_matrix():
    truth = altomo.System("canary", KEYS)
    law = altomo.reconstructor(truth, single=True)
    assert law.control.dtype == np.float32
    expected = altomo.loop(truth, frames=40).error_nm
    assert altomo.loop(truth, frames=40, matrix=law.control).error_nm == pytest.approx(expected, rel=1e-4)
    measured = altomo.System("canary", {**KEYS, "control.interaction": law.interaction})
    assert altomo.loop(measured, frames=40, truth=truth).error_nm == pytest.approx(expected, rel=0.01)
    modal = altomo.System("canary", {**KEYS, "mirror.1.modes": np.eye(len(law.control))[:, :20]})
    assert altomo.loop(modal, frames=40).commands.shape == (40, 20)
