"""Overrides, as the arguments of `--set`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ._calibration import ARRAY_KEYS
from ._temporary import TemporaryFile
from ._values import literal

Overrides: TypeAlias = Mapping[str, Any] | Sequence[str]


def assignments(overrides: Overrides) -> tuple[list[str], list[TemporaryFile]]:
    """The `--set` arguments, and the temporary files that they name. Keep those until they are read."""
    if not isinstance(overrides, Mapping):
        return [overrides] if isinstance(overrides, str) else list(overrides), []
    values = list(_flattened(overrides))
    arguments = [f"{name}={'' if value is None else literal(name, value)}" for name, value in values]
    return arguments, [value for _, value in values if isinstance(value, TemporaryFile)]


def _flattened(overrides: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Dotted keys and their values, with a file in place of each array whose key may name one."""
    for key, value in overrides.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            if name == "control" and not value:
                raise ValueError("an empty `control` overrides nothing; give it a key, as in {'gain': 0.5}")
            yield from _flattened(value, f"{name}.")
        else:
            yield name, TemporaryFile.of_array(name, value) if _needs_file(name, value) else value


def _needs_file(name: str, value: Any) -> bool:
    key = name.rpartition(".")[2]
    if key not in ARRAY_KEYS or value is None or isinstance(value, str | os.PathLike):
        return False
    # A mask may also be written in place, as a list of rows or with a string for each.
    return key != "mask" or not (isinstance(value, list | tuple) or np.asarray(value).dtype.kind in "UO")
