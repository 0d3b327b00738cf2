import runpy

import numpy as np


def test_soapys_loop_closes_from_its_measured_interaction_matrix(examples):
    found = runpy.run_path(str(examples / "soapy_loop.py"), run_name="__main__")
    closed = found["closed"]
    # With the mirror's true shapes, this turbulence leaves 190 nm and a Strehl of 0.56.
    assert closed["residual_nm"][0] < 205
    assert closed["strehl"][0] > 0.5
    assert np.abs(closed["commands"]).max() < 10_000
    assert found["law"].stability.is_safe
