"""An archive of telemetry files, spread over a Dask cluster. It needs the extra `altomo[dask]`."""

import functools
import os
import pathlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

try:
    import distributed
except ImportError as error:
    raise ImportError("altomo.dask needs Dask; install the extra altomo[dask]") from error

from ._errors import InputError, warn
from ._system import System
from ._values import Path

__all__ = ["Failure", "map_files"]

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Failure:
    """Marks a file that gave no result. It is false, so `filter(None, results)` drops it."""

    path: str
    """The file, as it was given."""
    reason: str

    def __bool__(self) -> bool:
        return False


class _Death(Failure):
    """A file that was on more dying workers than the scheduler allows."""


def map_files(
    command: Callable[..., _Answer],
    system: System | Path,
    files: Iterable[Path],
    *,
    client: distributed.Client | None = None,
    out: Path | None = None,
    threads: int | None = 1,
    **options: Any,
) -> list[_Answer | Failure]:
    """Calls `command(system, file, **options)` for each file, and returns the results in the files' order.

    A file that cannot be used, or that kills worker after worker, gives a `Failure` and a warning. Any
    other exception cancels the rest and is raised. The files of a worker that dies are retried, and
    those that the scheduler gives up on are tried once more at the end, one at a time.

    Args:
        command: `altomo.profile`, `altomo.solve`, `altomo.run`, or a function of your own that takes
            the same two arguments, `threads`, and `out` if that is given.
        system: The system, which is read here and sent to the workers, which need none of its files.
        files: Paths that the workers can read. Relative ones start at this process's working directory.
        client: The cluster's client; by default the current one.
        out: A folder in which each file gets its own, named by its index in the list and its stem.
        threads: Threads for each file. Dask already runs one file on each of a worker's threads.
        options: The command's other keywords.
    """
    if isinstance(files, str | os.PathLike):
        raise TypeError("`files` must be a list of paths, not one path")
    paths = [os.fspath(file) for file in files]
    # Bound here, so that Dask does not search the options for its own collections and keys.
    task = functools.partial(
        _work_on, functools.partial(command, System._of(system), threads=threads, **options)
    )
    folders = [_folder(out, place, path) for place, path in enumerate(paths)]
    cluster: Any = client or distributed.get_client()
    answers = _attempt(cluster, task, paths, folders)
    # The scheduler blames a death on all of the worker's tasks, so only a file that runs alone is judged.
    for place, answer in enumerate(answers):
        if isinstance(answer, _Death):
            [answers[place]] = _attempt(cluster, task, [paths[place]], [folders[place]])
    return [_reported(answer, path) for answer, path in zip(answers, paths, strict=True)]


def _attempt(
    cluster: Any, task: Callable[..., object], paths: list[str], folders: list[str | None]
) -> list[Any]:
    futures = cluster.map(task, [os.path.abspath(path) for path in paths], folders, key="altomo", pure=False)
    try:
        return [_collect(future, path) for future, path in zip(futures, paths, strict=True)]
    finally:
        cluster.cancel(futures)


def _folder(out: Path | None, place: int, path: str) -> str | None:
    return (
        None if out is None else os.path.abspath(os.path.join(out, f"{place:05}_{pathlib.Path(path).stem}"))
    )


def _work_on(command: Callable[..., _Answer], path: str, out: str | None) -> _Answer | Failure:
    # Returned and not raised, since a worker logs every exception with its traceback.
    try:
        return command(path) if out is None else command(path, out=out)
    except InputError as error:
        return Failure(path, str(error))


def _collect(future: Any, path: str) -> Any:
    try:
        answer = future.result()
    except distributed.KilledWorker:
        answer = _Death(path, "each worker that took it died, perhaps for lack of memory")
    # Frees the worker's copy, since an archive's results can outgrow it.
    future.release()
    return answer


def _reported(answer: Any, path: str) -> Any:
    if not isinstance(answer, Failure):
        return answer
    warn([f"{path} was passed over: {answer.reason.removeprefix(f'{answer.path}: ')}"])
    return Failure(path, answer.reason)
