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
    """Stands in the place of a file that gave no result. It is false, so `filter(None, results)` drops it."""

    path: str
    """The file, as it was given."""
    reason: str

    def __bool__(self) -> bool:
        return False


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
    other exception cancels the rest and is raised. The files of a worker that dies are done again.

    Args:
        command: `altomo.profile`, `altomo.solve`, `altomo.run`, or a function of your own that takes
            the same two arguments, `threads`, and `out` if that is given.
        system: It is read here and sent to the workers, which need none of its files.
        files: Paths that the workers can read. Relative ones start at this process's working directory.
        client: The cluster's client; by default the current one.
        out: A folder in which each file gets its own, named by its place in the list and its stem.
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
        answer = Failure(path, "each worker that took it died, perhaps for lack of memory")
    # Frees the worker's copy, since an archive's results can outgrow it.
    future.release()
    if not isinstance(answer, Failure):
        return answer
    warn([f"{path} was passed over: {answer.reason.removeprefix(f'{answer.path}: ')}"])
    return Failure(path, answer.reason)
