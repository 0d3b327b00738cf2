import numpy as np
import pytest

import altomo

pytestmark = pytest.mark.filterwarnings("ignore::altomo.AltomoWarning")

LOOP = {"mirror.1.actuators": 8, "control.gain": 1.0, "science.samples": 15}


def test_measured_winds_go_from_result_to_result_and_into_a_matrix_that_predicts():
    slopes = altomo.simulate("canary", frames=900, no_solve=True).measurements
    assert altomo.profile("canary", slopes).wind_speeds_m_s is None
    measured = altomo.profile("canary", slopes, wind=True)
    model = altomo.reduce(altomo.System("canary", profile=measured), layers=2)
    np.testing.assert_allclose(model.wind_speeds_m_s, [10, 15], atol=0.5)
    np.testing.assert_allclose(model.wind_directions_deg, [45, 135], atol=3)

    offered = altomo.budget(altomo.System("canary", LOOP), model=model, history=3).history[3]
    assert offered.variance_gain > 0.2
    system = altomo.System("canary", {**LOOP, "control.history_frames": offered.history_frames})
    assert altomo.reconstructor(system, model=model).control.shape[1] == offered.columns
    closed = altomo.loop(system, model=model, frames=1500)
    assert closed.error_nm == pytest.approx(offered.error_nm, rel=0.06)
