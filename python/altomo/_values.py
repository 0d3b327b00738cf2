"""Python's values, in the forms that the driver reads."""

import json
import operator
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Path: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = Path | ArrayLike | Sequence[Path | ArrayLike]


def optional_path(path: Path | None) -> str | None:
    return None if path is None else os.fspath(path)


def pieces(data: Data) -> list[str | Floats]:
    """The files and arrays of a record. Nested lists of numbers are one array."""
    if isinstance(data, list | tuple) and all(_is_piece(item) for item in data):
        return [piece("data", item) for item in data]
    return [piece("data", data)]


def _is_piece(item: object) -> bool:
    return isinstance(item, str | os.PathLike) or getattr(item, "ndim", 0) > 0


def piece(name: str, item: Any) -> str | Floats:
    """The argument of this `name`, as a file or an array."""
    return str(os.fspath(item)) if isinstance(item, str | os.PathLike) else floats(name, item)


def floats(name: str, values: Any) -> Floats:
    """A float64 array in C order, with NaN for masked values. An array in that form is not copied."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"`{name}` is no rectangular array of numbers") from error
    if array.dtype.kind not in "iuf":
        found = type(values).__name__ if array.dtype == object and array.ndim == 0 else array.dtype
        raise InputError(f"`{name}` must hold real numbers, not {found}")
    doubles: Floats = np.require(array, np.float64, ["C_CONTIGUOUS", "ALIGNED"])
    if not np.ma.is_masked(values):
        return doubles
    return np.ascontiguousarray(np.where(np.ma.getmaskarray(values), np.nan, doubles))


def numbers(name: str, values: ArrayLike | None) -> Floats | None:
    """One number or several, as a list."""
    return None if values is None else np.atleast_1d(floats(name, values))


def layer_counts(layers: int | range | None) -> str | None:
    """The argument of `--layers`, whose ranges include their end."""
    if layers is None:
        return None
    if not isinstance(layers, range):
        return str(whole("layers", layers))
    if layers.step != 1 or not layers:
        raise InputError(f"`layers` is {layers}, but a range must rise in steps of 1, as range(1, 11) does")
    return f"{layers[0]}..{layers[-1]}"


def frame_span(frames: slice | range | None) -> str | None:
    """The argument of `--frames`."""
    if frames is None:
        return None
    if not isinstance(frames, slice | range) or frames.step not in (None, 1):
        raise InputError(f"`frames` is {frames!r}, but must be a slice with no step, such as slice(0, 1000)")
    return ":".join("" if end is None else str(whole("frames", end)) for end in (frames.start, frames.stop))


def whole(name: str, value: Any) -> int:
    if not hasattr(value, "__index__") or not 0 <= operator.index(value) < 2**63:
        raise InputError(f"`{name}` needs a whole number that is not negative, not {value!r}")
    return operator.index(value)


def to_json(values: Mapping[str, object]) -> str:
    """A JSON object without the values that are `None`, so that these keep their defaults."""
    entries = (f'"{name}": {literal(name, value)}' for name, value in values.items() if value is not None)
    return "{" + ", ".join(entries) + "}"


def literal(name: str, value: object) -> str:
    """A number, string, path, list or array, as both JSON and TOML write it."""
    try:
        return json.dumps(value, default=_plain, allow_nan=False, ensure_ascii=False)
    except ValueError:
        raise InputError(f"`{name}` must be finite") from None
    except TypeError:
        raise InputError(f"`{name}` cannot be a {type(value).__name__}") from None


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, range) else os.fspath(value)
