import doctest
import re
import runpy

import numpy as np
import pytest

import altomo


def test_outside_simulator(examples):
    found = runpy.run_path(str(examples / "outside_simulator.py"))
    assert found["measured"].r0_m == pytest.approx(0.15, rel=0.05)
    np.testing.assert_allclose(found["measured"].fractions, [0.5, 0.2, 0, 0, 0.2, 0.1], atol=0.04)
    assert found["model_slopes"].std() == pytest.approx(found["slopes"].std(), rel=0.05)


def test_telemetry_to_matrix(examples):
    assert runpy.run_path(str(examples / "telemetry_to_matrix.py"))["model"].excess_nm <= 20


def test_the_packages_docstring():
    failed, attempted = doctest.testmod(altomo)
    assert attempted > 0
    assert failed == 0


def test_the_manual(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (examples.parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec("\n".join(block for block in blocks if "distributed" not in block), {})
