"""Files that stand in for arrays in memory, since the driver reads a system's arrays from files."""

import hashlib
import io
import pathlib
import shutil
import tempfile
import weakref
from typing import Any, Self

import numpy as np

from ._values import Path, floats


class TemporaryFile:
    """A file that lasts as long as anything refers to this object."""

    def __init__(self, name: str, content: bytes) -> None:
        folder = tempfile.mkdtemp(prefix="altomo-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = pathlib.Path(folder, name)
        self.path.write_bytes(content)
        _LIVING[str(self.path)] = self

    @classmethod
    def of_array(cls, key: str, values: Any) -> Self:
        """An NPY file named after the key, so that a message about the file names the key."""
        is_boolean = getattr(values, "dtype", None) == np.bool_
        content = io.BytesIO()
        np.save(content, floats(key, values.astype(np.uint8) if is_boolean else values))
        return cls(f"{key}.npy", content.getvalue())

    def __fspath__(self) -> str:
        return str(self.path)

    def keep_in(self, folder: Path) -> str:
        """Makes a permanent copy in `folder`, named by a hash of its content, and returns its path."""
        content = self.path.read_bytes()
        copy = pathlib.Path(folder, f"{hashlib.sha256(content).hexdigest()[:16]}_{self.path.name}").absolute()
        if not holds(copy, content):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        return str(copy)


_LIVING: weakref.WeakValueDictionary[str, TemporaryFile] = weakref.WeakValueDictionary()


def temporary_file(path: str) -> TemporaryFile | None:
    """The temporary file of this process that has this path, if any."""
    return _LIVING.get(path)


def holds(path: Path, content: bytes) -> bool:
    file = pathlib.Path(path)
    return file.is_file() and file.read_bytes() == content
