"""A telescope and its atmosphere."""

import math
import os
import tomllib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._calibration import Calibration, redirections, temporary_files
from ._errors import warn
from ._overrides import Overrides, assignments
from ._staging import Model, Staging
from ._values import Path


class System:
    """A checked, immutable system file: the telescope, guide stars, sensors, mirrors and atmosphere.

    Args:
        source: The path of a system file, a preset's name, or the text of a system file.
        overrides: Keys to change, as `--set` does: `{"telescope.zenith_angle_deg": 30}`, or
            `{"telescope": {"zenith_angle_deg": 30}}`. Stars and mirrors count from 1, as in
            `"star.2.x_arcsec"`. A value may be an array, also where a key names an array's file, and
            `None` removes the key. Strings as for `--set` work too, such as a profile's `mends`.
        profile: An atmosphere to put in place of the file's, in any form that a `model` takes.
        folder: The folder that relative paths start from, if `source` is text.

    A pickle holds the masks, the influence functions and the interaction matrix, so it loads on a
    machine that lacks their files. Recorded commands stay in their files, unless they were given as an
    array. A pickle or a copy also keeps what `to_toml` does not show: the noise, gains and exclusions of
    a measured `profile`, and whether `overrides` set the zenith angle, the scale or the frame rate.
    """

    def __init__(
        self,
        source: Path,
        overrides: Overrides | None = None,
        *,
        profile: Model | None = None,
        folder: Path = ".",
    ) -> None:
        if not isinstance(source, str | os.PathLike):
            hint = "; to change one, give its `to_toml()`" if isinstance(source, System) else ""
            raise TypeError(f"`source` must be a path, a preset or a text, not {type(source).__name__}{hint}")
        self._load(source, overrides or {}, profile, folder)
        warn(self.warnings)

    @classmethod
    def _of(cls, system: Self | Path) -> Self:
        """A command's `system`. It does not warn, since the command's result will."""
        if isinstance(system, cls):
            return system
        if not isinstance(system, str | os.PathLike):
            raise TypeError(f"`system` must be a System, a path or a preset, not {type(system).__name__}")
        loaded = cls.__new__(cls)
        loaded._load(system, {}, None, ".")
        return loaded

    def _load(self, source: Path, overrides: Overrides, profile: Model | None, folder: Path) -> None:
        text = os.fspath(source)
        changes, self._files = assignments(overrides)
        self._name = "<system>" if "\n" in text else text
        with Staging() as staging:
            profile_path = staging.model("profile", profile)
            if "\n" in text:
                self._native = _native.System.from_toml(text, os.fspath(folder), changes, profile_path)
            else:
                self._native = _native.System.load(text, changes, profile_path)
            self._warnings = [staging.unnamed(warning) for warning in self._native.warnings()]
        # Commands read these later. Some may be those of another system, whose text this one was made from.
        self._files = temporary_files(self.to_dict())

    @property
    def measurements(self) -> int:
        """The number of measurements in one frame of data."""
        return self._native.measurements()

    @property
    def masks(self) -> list[NDArray[np.bool_]]:
        """Each sensor's valid subapertures, by y and x. Data list them in the order of `grid[mask]`."""
        return [np.array(grid, bool).reshape(math.isqrt(len(grid)), -1) for grid in self._native.masks()]

    @property
    def warnings(self) -> list[str]:
        """The warnings from reading the system file."""
        return list(self._warnings)

    def to_toml(self) -> str:
        """The system file, with every default filled in."""
        return self._native.to_toml()

    def to_dict(self) -> dict[str, Any]:
        """The system file, with every default filled in, as plain Python values."""
        return tomllib.loads(self.to_toml())

    def __repr__(self) -> str:
        file = self.to_dict()
        atmosphere, lasers = file["atmosphere"], sum("altitude_m" in star for star in file["star"])
        parts = [
            f"{file['telescope']['diameter_m']:g} m",
            *_counted(lasers, "laser star"),
            *_counted(len(file["star"]) - lasers, "natural star"),
            *_counted(self.measurements, "measurement"),
            *_counted(len(file.get("mirror", [])), "mirror"),
            f"r0 {atmosphere['r0_m']:.3g} m",
            *_counted(len(atmosphere["heights_m"]), "layer"),
        ]
        return f"<altomo.System {self._name}: {', '.join(parts)}>"

    def __getstate__(self) -> tuple[str, str, list[str], Calibration, str]:
        return self._name, self.to_toml(), self._warnings, Calibration(self.to_dict()), self._native.extras()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        # Pickles of 0.1.0 end before the extras.
        name, toml, warnings, calibration, *extras = state
        self._reload(toml, calibration.copies(), *extras)
        self._name, self._warnings = name, warnings

    def _reload(self, toml: str, copies: Mapping[str, Path], extras: str | None = None) -> None:
        """Loads a system's own TOML with `copies` in place of some files, and restores its `extras`."""
        self._load(toml, redirections(tomllib.loads(toml), copies), None, ".")
        if extras is not None:
            self._native = self._native.with_extras(extras)

    def _with_arrays_in(self, folder: Path) -> Self:
        """The same system, with permanent files in `folder` instead of its temporary ones."""
        if not self._files:
            return self
        lasting = type(self).__new__(type(self))
        copies = {os.fspath(file): file.keep_in(folder) for file in self._files}
        lasting._reload(self.to_toml(), copies, self._native.extras())
        return lasting


def _counted(count: int, noun: str) -> list[str]:
    return [f"{count} {noun}{'' if count == 1 else 's'}"] if count else []


def init(source: Path, preset: str | None = None) -> str:
    """The text of a commented system file, to save and edit or to give to `System`.

    Args:
        source: A preset's name, or a file to convert: a TIPTOP `.ini`, a pyTomoAO `.yaml` or an AOT
            file. What the conversion assumes or leaves out comes as warnings.
        preset: The preset that supplies what the file lacks.
    """
    with Staging():
        toml, notes = _native.init(os.fspath(source), preset)
    warn(notes)
    return toml


def presets() -> dict[str, str]:
    """Each preset's name, with a one-line summary."""
    return dict(_native.presets())
