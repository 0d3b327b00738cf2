"""What users may type, one fact to a line, so that a release's lines must all be among a later one's."""

import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import altomo
import altomo.dask

from .calls import command_line


def interface() -> set[str]:
    return {*_commands(), *_names(altomo), *_names(altomo.dask)}


def _commands() -> Iterator[str]:
    for command in re.findall(r"^  (?!help)([a-z]+)  ", command_line("-h"), re.MULTILINE):
        yield f"altomo {command}"
        for entry in re.split(r"^ +(?:-\w, )?(?=--[a-z])", command_line(command, "-h"), flags=re.M)[1:]:
            flag, *words = entry.split()
            yield f"altomo {command} {flag}"
            for choices in re.findall(r"\[possible values: (.*?)\]", " ".join(words)):
                yield from (f"altomo {command} {flag} {choice}" for choice in choices.split(", "))


def _names(module: Any) -> Iterator[str]:
    for short in module.__all__:
        name, item = f"{module.__name__}.{short}", getattr(module, short)
        yield name
        if inspect.isfunction(item) or item is altomo.System:
            yield from _parameters(name, item)
        if item is altomo.System:
            yield from (f"{name}.{member}" for member in vars(item) if not member.startswith("_"))


def _parameters(name: str, function: Callable[..., object]) -> Iterator[str]:
    for place, parameter in enumerate(inspect.signature(function).parameters.values(), start=1):
        yield f"{name} takes {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {parameter.name} in place {place}"
        if parameter.default is not parameter.empty:
            yield f"{name} takes {parameter.name} by default as {parameter.default!r}"
