"""How a command runs: the one call into the driver."""

import json
from collections.abc import Callable, Mapping
from typing import TypeAlias, TypeVar

from numpy.typing import ArrayLike

from . import _native
from ._errors import InputError, warn
from ._progress import ProgressLine
from ._results import Result
from ._staging import Staging
from ._system import System
from ._values import Floats, Path, optional_path, piece, to_json, whole

Progress: TypeAlias = bool | Callable[[str, int, int], object]
AnyResult = TypeVar("AnyResult", bound=Result)


class Job(Staging):
    """The settings that all commands share. The native module reads the public attributes."""

    def __init__(self, out: Path | None, fits: bool, threads: int | None, progress: Progress) -> None:
        super().__init__()
        if fits and out is None:
            raise InputError("`fits` needs `out`, to say where the files go")
        self._line = ProgressLine()
        self.out, self.fits = optional_path(out), bool(fits)
        self.threads = None if threads is None else whole("threads", threads)
        self.keep_arrays = False
        self.clock: str | Floats | None = None
        self.watcher = progress if callable(progress) else self._line.show if progress else None
        self.listener: Callable[[str], object] | None = self._line.tell if progress is True else None

    def execute(
        self,
        kind: type[AnyResult],
        system: System | Path,
        data: list[str | Floats] | None,
        options: Mapping[str, object],
        clock: Path | ArrayLike | None = None,
    ) -> AnyResult:
        """Runs the command that gives this `kind` of result."""
        if clock is not None:
            if data is None:
                raise InputError("`clock` gives frame numbers or times for data, but there are no data")
            self.clock = piece("clock", clock)
        command, native = kind.__name__.removesuffix("Result").lower(), System._of(system)._native
        try:
            document, table, report, arrays = _native.execute(command, native, data, to_json(options), self)
        finally:
            self._line.clear()
        shaped = {name: values.reshape(shape) for name, shape, values in arrays}
        result = kind(json.loads(self.unnamed(document)), self.unnamed(table), self.unnamed(report), shaped)
        warn(result.warnings)
        return result
