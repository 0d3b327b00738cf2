"""Atmospheric tomography for adaptive optics: where the turbulence is, which few layers to model,
and what error that leaves.

Each command of `altomo` is a function here:

>>> import altomo
>>> slopes = altomo.simulate("canary", frames=1000, no_solve=True).measurements
>>> measured = altomo.profile("canary", slopes)
>>> model = altomo.reduce(altomo.System("canary", profile=measured), layers=2)
>>> matrix = altomo.reconstructor("canary", model=model).reconstructor

A `Controller` drives the mirrors frame by frame, in your own loop.

The functions share these arguments:

system
    A `System`, the path of a system file, or a preset's name.
data
    Frames by measurements: a path or an array, or a list of them, in time order or one for each
    sensor. Masked values count as missing. Do not change an array while a function reads it.
clock
    Each frame's number or its time in seconds, for data that lack them: an array, one file for all the
    data, a part of each data file as "[name]", or a pattern with one `*`.
model
    A profile file, a site's name, an earlier result, a pair `(heights_m, fractions)`, or a mapping
    with those two keys and any of `r0_m`, `outer_scale_m`, `noise`, `gains`, `regularisation` and the
    four wind lists of `profile(wind=True)`, such as `wind_speeds_m_s`.
out, fits
    A folder for `result.json`, `report.html`, the plots and the arrays. With `fits`, the arrays are
    written as FITS instead of NPY.
threads
    The number of threads; by default one for each core.
progress
    `True` shows progress on standard error. A callable gets `(task, done, total)` on the calling
    thread, with a total of 0 if it is unknown. An exception from it cancels the work.

The functions release the GIL, and stop at Ctrl-C. Bad input raises `InputError`, and a failure to write
raises `OSError`.
"""

from . import _native
from ._commands import budget, loop, profile, reconstructor, reduce, register, run, simulate, solve
from ._controller import Controller
from ._errors import AltomoWarning, InputError
from ._results import (
    BudgetResult,
    LoopResult,
    ProfileResult,
    ReconstructorResult,
    ReduceResult,
    RegisterResult,
    Result,
    RunResult,
    SimulateResult,
    SolveResult,
)
from ._system import System, init, presets

__version__: str = _native.VERSION

__all__ = [
    "AltomoWarning",
    "BudgetResult",
    "Controller",
    "InputError",
    "LoopResult",
    "ProfileResult",
    "ReconstructorResult",
    "ReduceResult",
    "RegisterResult",
    "Result",
    "RunResult",
    "SimulateResult",
    "SolveResult",
    "System",
    "budget",
    "init",
    "loop",
    "presets",
    "profile",
    "reconstructor",
    "reduce",
    "register",
    "run",
    "simulate",
    "solve",
]
