"""JSON objects as objects with typed attributes."""

import copy
import functools
import math
import types
import typing
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._values import Floats

Integers: TypeAlias = NDArray[np.int64]

# NumPy may spell a union with one of its arrays in either way.
_UNIONS = (types.UnionType, typing.Union)


class Record:
    """Makes an attribute of each key that a subclass annotates, converted as the annotation says.

    A key that the driver leaves out is `None` if it is optional and empty if it is a list. Any other
    stays unset, unless `defaults` has it. The same holds for a key that is newer than a pickle.
    """

    _why_unset: ClassVar[str] = "this result has none"

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = dict(document)
        self._complete()

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state)
        self._complete()

    def _complete(self) -> None:
        """Sets the attributes that are not set yet."""
        values = defaults(self) | self._document
        for name, kind in self._attributes().items():
            if name not in vars(self) and (name in values or typing.get_origin(kind) in (list, *_UNIONS)):
                setattr(self, name, _converted(values.get(name), kind))

    @classmethod
    @functools.cache
    def _attributes(cls) -> dict[str, Any]:
        """The public attributes and their types."""
        return {name: kind for name, kind in typing.get_type_hints(cls).items() if not name.startswith("_")}

    def to_dict(self) -> dict[str, Any]:
        """The JSON document, as plain Python values."""
        return copy.deepcopy(self._document)

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in self._attributes() if name in vars(self))
        return f"{type(self).__name__}({', '.join(shown)})"

    # A type checker that saw this would accept any misspelt attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            reason = f": {self._why_unset}" if name in self._attributes() else ""
            raise AttributeError(f"{type(self).__name__} has no `{name}`{reason}", name=name, obj=self)


@functools.singledispatch
def defaults(record: Record) -> dict[str, Any]:
    """Values for keys that a record's document may lack, for example if an earlier release wrote it."""
    return {}


def _converted(value: Any, kind: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in _UNIONS:
        return None if value is None else _converted(value, arguments[0])
    if origin is list:
        return [_converted(item, arguments[0]) for item in value or []]
    if origin is tuple:
        return tuple(value)
    if kind == Floats:
        return np.array(value, dtype=np.float64)
    if origin is not None and origin is typing.get_origin(Floats):
        return np.array(value, dtype=np.int64)
    if kind is float:
        # JSON has no NaN, and writes null for it.
        return math.nan if value is None else float(value)
    return kind(value) if origin is None and issubclass(kind, Record) else copy.deepcopy(value)
