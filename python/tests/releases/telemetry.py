"""The data of the stored calls. They are simulated anew each time, since they would outweigh all the rest."""

import functools
import os
from pathlib import Path

import numpy as np

import altomo

WINDOWS = 4
WINDOW_FRAMES = 500
# A journal holds each named file's size and time of change.
_CHANGED_S = 1_700_000_000


def write_record(system: str, path: str, seed: int) -> None:
    np.save(path, _slopes(system, seed))
    os.utime(path, (_CHANGED_S, _CHANGED_S))


def write_arrivals(system: str, folder: str, seed: int, windows: int) -> None:
    """A file for each of the night's first `windows`."""
    Path(folder).mkdir()
    for number, frames in enumerate(np.split(_slopes(system, seed), WINDOWS)[:windows]):
        np.save(Path(folder, f"{number}.npy"), frames)


def _slopes(system: str, seed: int) -> np.ndarray:
    # By its text, since two releases may have different files of one name.
    return _simulated(altomo.System(system).to_toml(), seed)


@functools.cache
def _simulated(toml: str, seed: int) -> np.ndarray:
    frames = WINDOWS * WINDOW_FRAMES
    return altomo.simulate(altomo.System(toml), seed=seed, frames=frames, no_solve=True).measurements
