from pathlib import Path

import numpy as np
import pytest
from desk import Desk

import altomo


@pytest.fixture(scope="session")
def slopes() -> np.ndarray:
    frames = altomo.simulate("canary", frames=600, no_solve=True).measurements
    frames.flags.writeable = False
    return frames


@pytest.fixture(scope="session")
def slopes_file(slopes, tmp_path_factory) -> Path:
    path = tmp_path_factory.mktemp("telemetry") / "slopes.npy"
    np.save(path, slopes)
    return path


@pytest.fixture(scope="session")
def measured(slopes) -> altomo.ProfileResult:
    return altomo.profile("canary", slopes)


@pytest.fixture(scope="session")
def mirrored() -> altomo.System:
    return altomo.System("canary", {"mirror.1": {"height_m": 0, "actuators": 4}})


@pytest.fixture(scope="session")
def examples() -> Path:
    return Path(__file__).parents[1] / "examples"


@pytest.fixture
def desk(tmp_path) -> Desk:
    return Desk(tmp_path)
