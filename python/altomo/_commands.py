"""One function for each command, with its flags as keywords."""

import os
from collections.abc import Callable
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from ._calibration import file_of
from ._errors import InputError
from ._job import Job, Progress
from ._results import (
    BudgetResult,
    LoopResult,
    ProfileResult,
    ReconstructorResult,
    ReduceResult,
    RegisterResult,
    RunResult,
    SimulateResult,
    SolveResult,
)
from ._staging import Model, Series
from ._system import System
from ._values import Data, Floats, Path, frame_span, layer_counts, numbers, optional_path, pieces, whole

SolveMethod: TypeAlias = Literal["newton", "ama", "ista", "fista", "gradient"]
InnerSolve: TypeAlias = Literal["gradient", "preconditioned", "direct"]

_MOST_MEASUREMENT_BYTES = 250_000_000
# A frame's layers can be a hundred times its size.
_MOST_SOLVED_BYTES = 2_000_000


def simulate(
    system: System | Path = "paper",
    *,
    seed: int = 0,
    frames: int = 1,
    realisations: int = 1,
    truth_on_grid: bool = False,
    no_solve: bool = False,
    method: SolveMethod = "newton",
    alpha: ArrayLike = 1.0,
    iterations: int | None = None,
    inner: int | None = None,
    tolerance: float = 1e-6,
    inner_solve: InnerSolve = "preconditioned",
    start: ArrayLike | None = None,
    step: float | None = None,
    steepest_descent: bool = False,
    without_covariance: bool = False,
    weighted: bool = False,
    arrays: bool | None = None,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> SimulateResult:
    """Draws the system's atmosphere and measurements, solves, and scores the estimate against the truth.

    Args:
        seed: The seed of the atmosphere and the noise.
        frames: Frames that share one set of fractions: frozen flow if the atmosphere has winds, else
            independent draws.
        realisations: Times to repeat the whole experiment.
        truth_on_grid: Draws the truth on the solver's own grid, which makes the scores optimistic.
        no_solve: Only draws the measurements, as telemetry for the other functions.
        arrays: Whether to keep `measurements`, and the `layers` of the first 64 frames. By default they
            are kept if the measurements are at most 250 MB, or with `no_solve` and no `out`.

    The arguments from `method` to `weighted` are those of `solve`. `help(altomo)` describes the others.
    """
    _check_step(step, steepest_descent)
    options = {
        "seed": seed,
        "frames": frames,
        "realisations": realisations,
        "truth_on_grid": truth_on_grid,
        "no_solve": no_solve,
        "method": method,
        "alpha": numbers("alpha", alpha),
        "iterations": iterations,
        "inner": inner,
        "tolerance": tolerance,
        "inner_solve": inner_solve,
        "start": numbers("start", start),
        "step": step,
        "steepest_descent": steepest_descent,
        "without_covariance": without_covariance,
        "weighted": weighted,
    }
    system = System._of(system)
    size = 8 * system.measurements * whole("frames", frames) * whole("realisations", realisations)
    by_default = size <= _MOST_MEASUREMENT_BYTES or (no_solve and out is None)
    with Job(out, fits, threads, progress) as job:
        job.keep_arrays = bool(by_default if arrays is None else arrays)
        return job.execute(SimulateResult, system, None, options)


def solve(
    system: System | Path,
    data: Data,
    *,
    clock: Path | ArrayLike | None = None,
    method: SolveMethod = "newton",
    alpha: ArrayLike = 1.0,
    iterations: int | None = None,
    inner: int | None = None,
    tolerance: float = 1e-6,
    inner_solve: InnerSolve = "preconditioned",
    start: ArrayLike | None = None,
    step: float | None = None,
    steepest_descent: bool = False,
    without_covariance: bool = False,
    weighted: bool = False,
    arrays: bool | None = None,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> SolveResult:
    """Estimates the layers and their fractions together.

    The fractions say which layers to model. To measure the atmosphere, use `profile`.

    Args:
        method: The solver. Newton's method is exact, and by far the fastest.
        alpha: The weight of the prior. A list is solved in order, with warm starts, and gives `path`.
        iterations: The limit on outer iterations: by default 100 for newton, 1000 for ama and gradient,
            else 10000.
        inner: Gradient steps in each outer iteration: by default 10 for ama and gradient, else 1.
        tolerance: The relative gap to the minimum at which to stop.
        inner_solve: How ama and gradient find the layers.
        start: Initial fractions, one per layer: by default equal, or the atmosphere's for gradient.
        step: A fixed length for gradient steps, in units of the noise.
        steepest_descent: In ista and fista, takes the steepest-descent step on the misfit (a heuristic).
        without_covariance: In ista and fista, leaves the covariance out of the step (a heuristic).
        weighted: Weights each layer's step by its fraction.
        arrays: Whether to keep every frame's `layers`, and draw them in the report. By default they are
            kept if the data are at most 2 MB.

    `help(altomo)` describes the other arguments.
    """
    _check_step(step, steepest_descent)
    options = {
        "method": method,
        "alpha": numbers("alpha", alpha),
        "iterations": iterations,
        "inner": inner,
        "tolerance": tolerance,
        "inner_solve": inner_solve,
        "start": numbers("start", start),
        "step": step,
        "steepest_descent": steepest_descent,
        "without_covariance": without_covariance,
        "weighted": weighted,
    }
    record = pieces(data)
    with Job(out, fits, threads, progress) as job:
        job.keep_arrays = bool(sum(map(_size, record)) <= _MOST_SOLVED_BYTES if arrays is None else arrays)
        return job.execute(SolveResult, system, record, options, clock)


def profile(
    system: System | Path,
    data: Data,
    *,
    clock: Path | ArrayLike | None = None,
    frames: slice | range | None = None,
    method: Literal["likelihood", "slodar"] = "likelihood",
    fit_outer_scale: bool = False,
    dome: bool = False,
    wind: bool = False,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> ProfileResult:
    """Measures the turbulence profile with error bars, each sensor's noise and their relative gains.

    Args:
        frames: The frames to use, as in `slice(0, 1000)`. Neither end may be negative.
        method: Maximum likelihood, or least squares on covariance maps for comparison.
        fit_outer_scale: Always fits the outer scale, or warns that the data cannot determine it.
        dome: Always fits dome turbulence, which is kept out of the profile.
        wind: Fits a few moving layers, each with its wind, spread and boiling, and any loop's gain.

    `help(altomo)` describes the other arguments.
    """
    options = {
        "frames": frame_span(frames),
        "method": method,
        "fit_outer_scale": fit_outer_scale,
        "dome": dome,
        "wind": wind,
    }
    with Job(out, fits, threads, progress) as job:
        # There is no array, but the report draws its covariance maps only for a caller who keeps things.
        job.keep_arrays = True
        return job.execute(ProfileResult, system, pieces(data), options, clock)


def register(
    system: System | Path,
    data: Data | None = None,
    *,
    clock: Path | ArrayLike | None = None,
    interaction: Path | ArrayLike | None = None,
    frames: slice | range | None = None,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> RegisterResult:
    """Calibrates a system from telemetry, an interaction matrix or both.

    It finds the data's conventions, the registration of sensors and mirrors, and the loop's gain and
    delay. `System(result.toml)` is the corrected system.

    Args:
        interaction: A measured interaction matrix, measurements by commands; by default the system's, if
            it has mirrors.
        frames: The frames to use, as in `slice(0, 1000)`. Neither end may be negative.

    `help(altomo)` describes the other arguments.
    """
    with Job(out, fits, threads, progress) as job:
        options = {"interaction": job.array("interaction", interaction), "frames": frame_span(frames)}
        result = job.execute(RegisterResult, system, None if data is None else pieces(data), options, clock)
    # The corrected file names the temporary files of the system's arrays, which last as long as the system.
    vars(result)["_stated"] = system
    return result


def budget(
    system: System | Path,
    *,
    model: Model | None = None,
    profiles: Series | None = None,
    monte_carlo: int | None = None,
    history: int | None = None,
    matrix: Path | ArrayLike | None = None,
    truth: System | Path | None = None,
    psf: bool = False,
    wavelength_nm: ArrayLike | None = None,
    ensquared_mas: float | None = None,
    quick: bool = False,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> BudgetResult:
    """Gives a matrix's expected residual error under the system's atmosphere, its terms, and its PSF.

    Args:
        model: The layers to assume; by default the true ones.
        profiles: A series of true profiles, each of which is budgeted: a path, a list of measured
            profiles, or a pair of heights in metres and an array of profiles by heights, which holds
            fractions or Cn² dh.
        monte_carlo: Uses Monte Carlo with this many draws, as large systems do by default.
        history: Suggests `control.history_frames` for predicting from up to this many frames.
        matrix: Your own control matrix, commands by stored measurements, instead of the model's.
        truth: The true telescope and atmosphere, if they differ from what `system` assumes.
        psf: Also gives the long-exposure PSFs, with their Strehl ratios, FWHMs and ensquared energies.
        wavelength_nm: The wavelengths of the PSFs; by default the system's.
        ensquared_mas: The side of the square for the ensquared energy; by default 100.
        quick: Gives a fast estimate, to about 10%. A large system uses the Fourier (infinite-aperture) model.

    `help(altomo)` describes the other arguments.
    """
    with Job(out, fits, threads, progress) as job:
        job.keep_arrays = True
        options = {
            "psf": psf,
            "wavelength_nm": numbers("wavelength_nm", wavelength_nm),
            "ensquared_mas": ensquared_mas,
            "quick": quick,
            "model": job.model("model", model),
            "profiles": job.series(profiles),
            "monte_carlo": monte_carlo,
            "history": history,
            "matrix": job.array("matrix", matrix),
            "truth": _truth(job, truth),
        }
        return job.execute(BudgetResult, system, None, options)


def reduce(
    system: System | Path,
    *,
    layers: int | range | None = None,
    max_excess_nm: float | None = None,
    fix_height: ArrayLike | None = None,
    method: Literal["optimal", "sparse", "equivalent", "grouping", "moments"] = "optimal",
    compare: bool = False,
    profiles: Series | None = None,
    refit_rows: int = 30,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> ReduceResult:
    """Chooses the few layers, and the regularisation, that leave the least error under the atmosphere.

    To reduce a measured profile, pass `System(source, profile=measured)`.

    Args:
        layers: The number of layers. A range gives `curve`: `range(1, 11)` is 1 to 10.
        max_excess_nm: Finds the fewest layers whose error is within this of the full model's, in
            quadrature.
        fix_height: Heights in metres at which to fix layers, such as the mirrors' conjugate heights.
        method: How to choose the layers. Only "optimal" minimises the error itself.
        compare: Also scores every other method, under `comparison`.
        profiles: A series of true profiles for which one model is chosen, in any form that `budget` takes.
        refit_rows: How many rows of the series, evenly spaced, also get layers of their own.

    `help(altomo)` describes the other arguments.
    """
    with Job(out, fits, threads, progress) as job:
        options = {
            "layers": layer_counts(layers),
            "max_excess_nm": max_excess_nm,
            "fix_height": numbers("fix_height", fix_height),
            "method": method,
            "compare": compare,
            "profiles": job.series(profiles),
            "refit_rows": refit_rows,
        }
        return job.execute(ReduceResult, system, None, options)


def reconstructor(
    system: System | Path,
    *,
    model: Model | None = None,
    mean: bool = False,
    single: bool = False,
    apply: Data | None = None,
    clock: Path | ArrayLike | None = None,
    arrays: bool = True,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> ReconstructorResult:
    """Builds the minimum-variance matrix from measurements to wavefronts and, with mirrors, to commands.

    With `[control]` it also gives the control law's `interaction` and `feedback`, and its `stability`.

    Args:
        model: The layers to assume; by default the system's atmosphere.
        mean: Gives one wavefront, the weighted mean over the field, as for ground-layer correction.
        single: Gives the arrays as float32.
        apply: Data to reconstruct. The result then has `wavefronts` and `commands` instead of matrices.
        arrays: Whether to keep the arrays in memory. They are written to `out` either way.

    `help(altomo)` describes the other arguments.
    """
    with Job(out, fits, threads, progress) as job:
        job.keep_arrays = bool(arrays)
        options = {"model": job.model("model", model), "mean": mean, "single": single}
        return job.execute(
            ReconstructorResult, system, None if apply is None else pieces(apply), options, clock
        )


def loop(
    system: System | Path,
    *,
    model: Model | None = None,
    matrix: Path | ArrayLike | None = None,
    frames: int = 500,
    seed: int = 0,
    truth: System | Path | None = None,
    sensor_gain: float = 1.0,
    shift_m: ArrayLike | None = None,
    arrays: bool = True,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> LoopResult:
    """Closes the loop of `[control]` on simulated turbulence, and measures its residual error.

    Args:
        model: The layers to assume; by default the system's atmosphere.
        matrix: Your own control matrix, commands by stored measurements, instead of the model's.
        frames: Frames to run.
        seed: The seed of the atmosphere and the noise.
        truth: The true telescope and atmosphere, if they differ from what `system` assumes.
        sensor_gain: A factor on the true gain of all wavefront sensors.
        shift_m: A true shift of the mirrors against all sensors, as `[x, y]` in metres on the pupil.
        arrays: Whether to keep the arrays in memory. They are written to `out` either way.

    `help(altomo)` describes the other arguments.
    """
    with Job(out, fits, threads, progress) as job:
        job.keep_arrays = bool(arrays)
        options = {
            "model": job.model("model", model),
            "matrix": job.array("matrix", matrix),
            "frames": frames,
            "seed": seed,
            "truth": _truth(job, truth),
            "sensor_gain": sensor_gain,
            "shift_m": numbers("shift_m", shift_m),
        }
        return job.execute(LoopResult, system, None, options)


def run(
    system: System | Path,
    data: Data = (),
    *,
    layers: int,
    clock: Path | ArrayLike | None = None,
    window: int | str | None = None,
    follow: Path | None = None,
    stop_when_idle: float | None = None,
    pointing: Path | None = None,
    reconstructor: bool = False,
    fix_height: ArrayLike | None = None,
    dome: bool = False,
    wind: bool = False,
    listener: Callable[[str], object] | None = None,
    out: Path | None = None,
    fits: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> RunResult:
    """Measures the profile in each window of telemetry, and keeps the best layer model up to date.

    With `out`, every window is journalled there, and the same call resumes where it left off.

    Args:
        layers: How many layers to model.
        window: Frames in a window, or seconds as in "10s": by default 10 s, or 2000 frames if there is
            no frame rate.
        follow: A folder whose telemetry files are read as they appear, after any `data`.
        stop_when_idle: Stops following once no file has arrived for this many seconds. Without it, only an
            exception such as `KeyboardInterrupt` ends the call.
        pointing: A CSV file of zenith angle, field rotation and laser altitude through the night.
        reconstructor: Also keeps the newest matrix in `latest/`, under `out`.
        fix_height: Heights in metres at which to fix layers, such as the mirrors' conjugate heights.
        dome: Always fits dome turbulence, which is kept out of the profile.
        wind: Also follows each layer's wind, for a matrix that predicts with `control.history_frames`.
        listener: Gets a line of text for each window as it ends, on the calling thread.

    `help(altomo)` describes the other arguments.
    """
    if stop_when_idle is not None and follow is None:
        raise InputError("`stop_when_idle` needs `follow`")
    options = {
        "layers": whole("layers", layers),
        "window": None if window is None else str(window),
        "follow": optional_path(follow),
        "stop_when_idle": stop_when_idle,
        "pointing": optional_path(pointing),
        "reconstructor": reconstructor,
        "fix_height": numbers("fix_height", fix_height),
        "dome": dome,
        "wind": wind,
    }
    if out is not None:
        # The journal holds the paths of the system's files, and a temporary one would never match again.
        system = System._of(system)._with_arrays_in(os.path.join(out, "arrays"))
    with Job(out, fits, threads, progress) as job:
        job.listener = listener or job.listener
        return job.execute(RunResult, system, pieces(data), options, clock)


def _truth(job: Job, truth: System | Path | None) -> str | None:
    return job.text("truth.toml", truth.to_toml()) if isinstance(truth, System) else optional_path(truth)


def _check_step(step: float | None, steepest_descent: bool) -> None:
    if step is not None and steepest_descent:
        raise InputError("`step` and `steepest_descent` both set the step; give only one")


def _size(piece: str | Floats) -> int:
    """The size of a file or array in bytes. A missing file counts as 0, and the driver reports it."""
    if not isinstance(piece, str):
        return piece.nbytes
    file = file_of(piece)
    return os.path.getsize(file) if os.path.isfile(file) else 0
