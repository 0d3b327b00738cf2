"""What the commands return. Attributes are named as the keys of the JSON and the files of `--out`.

The keys come from the Rust types, through `_schema.py`. This module adds the arrays, and the defaults for
keys that earlier releases did not write.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _schema
from ._record import defaults

# Pickles of earlier releases look for every class in this module.
from ._schema import *  # noqa: F403
from ._values import Floats


class Result(_schema.Outcome):
    """What every command returns. It prints as the command's table, and shows its report in a notebook."""

    def __init__(
        self, document: Mapping[str, Any], table: str, report: str, arrays: Mapping[str, Floats]
    ) -> None:
        super().__init__(document)
        self._table, self._report = table, report
        self._attach(arrays)

    def _attach(self, arrays: Mapping[str, Floats]) -> None:
        vars(self).update(arrays)

    def __repr__(self) -> str:
        return self._table.rstrip()

    def _repr_html_(self) -> str:
        return self._report


class Solution(_schema.JointEstimate):
    """The joint estimate for the last `alpha`."""

    layers: Floats
    """In nm, by frame, layer, y and x, on `layer_grid`. There only if arrays were kept."""


class SolveResult(Result, Solution):
    """The layers and their fractions, from `solve`."""

    _why_unset = "pass arrays=True to keep it"


class SimulateResult(Result, Solution, _schema.Simulation):
    """An experiment, from `simulate`. With `no_solve` it has neither a solution nor scores."""

    _why_unset = "arrays need arrays=True, and the solution and its scores need no_solve=False"

    measurements: Floats
    """Every realisation's frames, as a data file holds them. There only if arrays were kept."""


class ProfileResult(Result, _schema.Profile):
    """The turbulence profile, from `profile`."""


class RegisterResult(Result, _schema.Registration):
    """A system's calibration, from `register`."""


class BudgetResult(Result, _schema.Budget):
    """The expected error of a controller over the whole pupil, from `budget`."""

    _why_unset = "the images and their figures need psf=True"

    psf: Floats
    """Directions by wavelengths by y by x. Each image sums to one."""


class ReduceResult(Result, _schema.Reduction):
    """The chosen layers, from `reduce`: for a range, the first within `max_excess_nm`, or else the last."""


class LoopResult(Result, _schema.Loop):
    """What a loop left once it had settled, from `loop`. If it is unstable, its errors are NaN."""

    _why_unset = "the Kalman filter has no `control` or `interaction`, and arrays=False keeps no array"

    measurements: Floats
    """Frames by values, in closed loop, as a data file holds them."""
    commands: Floats
    """Frames by commands."""
    residual: Floats
    """The field's rms error in each frame, in nm."""
    control: Floats
    interaction: Floats


class ReconstructorResult(Result, _schema.Reconstructor):
    """The matrices from `reconstructor` or, with `apply`, what they make of the data."""

    _why_unset = (
        "`wavefronts` and `commands` replace the matrices if `apply` is given, `control` and `commands` "
        "need mirrors, `interaction` and `feedback` need [control], the Kalman filter has no matrices, "
        "and arrays=False keeps no array"
    )

    reconstructor: Floats
    """From one frame as stored to nm at the lit science points, direction after direction."""
    control: Floats
    """From one frame as stored to the commands that cancel the turbulence."""
    interaction: Floats
    """From commands to what they add to one frame as stored."""
    feedback: Floats
    """`-control @ interaction`."""
    wavefronts: Floats
    """Frames by science points, in nm."""
    commands: Floats
    """Frames by actuators."""
    science_mask: NDArray[np.bool_]
    mirror_masks: list[NDArray[np.bool_]]

    def _attach(self, arrays: Mapping[str, Floats]) -> None:
        for name, array in arrays.items():
            if name.startswith("mirror_"):
                self.mirror_masks.append(array != 0)
            elif name == "science_mask":
                self.science_mask = array != 0
            else:
                setattr(self, name, array.astype(np.float32) if self.settings.get("single") else array)


class RunResult(Result, _schema.Night):
    """A night, from `run`."""

    def _complete(self) -> None:
        super()._complete()
        # A new pointing or dead subaperture also published, which only the window before can show.
        for earlier, window in itertools.pairwise(self.windows):
            if "is_published" not in window._document:
                window.is_published = window.version != earlier.version


@defaults.register
def _profile_defaults(profile: _schema.Profile) -> dict[str, Any]:
    # Release 0.1.0 screened nothing, and had only these two signs of trouble.
    is_poor = profile._document.get("goodness_of_fit", {}).get("is_poor")
    return {
        "verdict": "doubtful" if is_poor or profile._document.get("better_convention") else "good",
        "lags_frames": [],
        "rejected_frames": 0,
        "rejected_values": 0,
        "excluded_stars": [],
        "dead_values": [],
        "unfitted_stars": [],
        "scoring_converged": True,
    }


@defaults.register
def _grid_defaults(grid: _schema.Placement | _schema.FittedMirror) -> dict[str, Any]:
    return {"anamorphosis": 1.0}


@defaults.register
def _budget_defaults(budget: _schema.Budget) -> dict[str, Any]:
    removed = budget._document["system"]["science"]["remove"]
    return {"is_approximate": False, "includes_tilt": removed in ("none", "piston")}


@defaults.register
def _flaws_defaults(flaws: _schema.Flaws) -> dict[str, Any]:
    return {"excluded_stars": [], "dead_values": []}


@defaults.register
def _choice_defaults(choice: _schema.Choice) -> dict[str, Any]:
    return _flaws_defaults(choice) | {"gains": [1.0] * len(choice._document.get("noise", []))}


@defaults.register
def _window_defaults(window: _schema.Window) -> dict[str, Any]:
    return {"is_published": window._document.get("is_updated", False)}
