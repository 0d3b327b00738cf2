"""The files that a resolved system still names, packed to travel with its pickle."""

import os
import pathlib
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from typing import Any


class Calibration:
    """The contents of a system's influence functions and interaction matrix."""

    def __init__(self, system: Mapping[str, Any]) -> None:
        self._locators = dict(_locators(system))
        self._files = {key: file_of(locator) for key, locator in self._locators.items()}
        self._contents = {file: pathlib.Path(file).read_bytes() for file in self._files.values()}

    def restore(self, owner: object) -> dict[str, str]:
        """Overrides that name copies of the files that this machine lacks, which last as long as `owner`."""
        copies = {
            file: _copy(file, content, owner)
            for file, content in self._contents.items()
            if not (os.path.isfile(file) and pathlib.Path(file).read_bytes() == content)
        }
        return {
            key: copies[file] + self._locators[key].removeprefix(file)
            for key, file in self._files.items()
            if file in copies
        }


def file_of(locator: str) -> str:
    """The file of a path that may pick a part, as `night.npz[slopes]` does."""
    while locator.endswith("]") and "[" in locator and not os.path.exists(locator):
        locator = locator.rpartition("[")[0]
    return locator


def _locators(system: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for number, mirror in enumerate(system.get("mirror", []), start=1):
        if "influence" in mirror:
            yield f"mirror.{number}.influence", mirror["influence"]
    if "loop" in system:
        yield "loop.interaction", system["loop"]["interaction"]


def _copy(file: str, content: bytes, owner: object) -> str:
    folder = tempfile.mkdtemp(prefix="altomo-")
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    copy = pathlib.Path(folder, os.path.basename(file))
    copy.write_bytes(content)
    return str(copy)
