"""Exceptions and warnings."""

import inspect
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file, an array or a setting is wrong, or asks for more memory than there is.

    If a file is missing, the exception is a `FileNotFoundError` too.
    """

    __module__ = "altomo"


class MissingFileError(FileNotFoundError, InputError):
    """An input that does not exist."""


class AltomoWarning(UserWarning):
    """A warning to read before trusting a result. The result also lists it under `warnings`."""

    __module__ = "altomo"


def warn(messages: Iterable[str]) -> None:
    """Warns at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, AltomoWarning, stacklevel=level)
