"""Profiles and matrices that are held in memory, as the files that the driver reads and checks."""

import os
import pathlib
import tempfile
from collections.abc import Mapping, Sequence
from types import TracebackType
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError, MissingFileError
from ._native import MissingInput, Refusal
from ._record import Record
from ._results import BudgetResult, Profile, ProfileResult, ReduceResult, SimulateResult, Winds
from ._values import Floats, Path, floats, to_json

Model: TypeAlias = Path | Record | Mapping[str, Any] | tuple[ArrayLike, ArrayLike]
Series: TypeAlias = Path | Sequence[Profile] | tuple[ArrayLike, ArrayLike]

_MODEL_KEYS: tuple[str, ...] = (
    "heights_m",
    "fractions",
    "r0_m",
    "outer_scale_m",
    "noise",
    "gains",
    "regularisation",
)
_MODEL_KEYS += tuple(Winds._attributes())
# A measured profile's verdict, exclusions and error bars, which the driver also reads from its file.
_SCREENING_KEYS: tuple[str, ...] = (
    "verdict",
    "excluded_stars",
    "unfitted_stars",
    "dead_values",
    "frame_values",
)
_SCREENING_KEYS += ("dead_subapertures", "data_scales", "r0_error_m")
_SCREENING_KEYS += ("isoplanatic_angle_arcsec", "isoplanatic_angle_error_arcsec")
# The columns of a series, and the attributes of a profile that fill them.
_COMMON_COLUMNS = "verdict,outer_scale_m,sensor_noise,sensor_gains,excluded_stars,dead_values,frame_values"
_LAYER_COLUMNS = {
    "height_m": "heights_m",
    "cn2dh": "cn2dh",
    "wind_speed_m_s": "wind_speeds_m_s",
    "wind_direction_deg": "wind_directions_deg",
    "wind_spread_m_s": "wind_spreads_m_s",
    "decay_rate_per_s": "decay_rates_per_s",
}
_RESULTS_WITH_LAYERS = (BudgetResult, ProfileResult, ReduceResult, SimulateResult)


class Staging:
    """The temporary files of one call. On exit it removes them, and raises a `Refusal` as `InputError`."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._paths: list[pathlib.Path] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, _: TracebackType | None) -> None:
        if self._folder is not None:
            self._folder.cleanup()
        if isinstance(error, Refusal):
            refusal = MissingFileError if isinstance(error, MissingInput) else InputError
            raise refusal(self.unnamed(self._by_argument(str(error)))) from None

    def _by_argument(self, text: str) -> str:
        """Text that names arguments in place of their files, which the caller never saw."""
        for path in self._paths:
            text = text.replace(str(path), f"`{path.stem}`")
        return text

    def unnamed(self, text: str) -> str:
        """Text without the folder's name, which differs every time."""
        if self._folder is None:
            return text
        folder = self._folder.name + os.sep
        return text.replace(folder, "").replace(folder.replace("\\", "\\\\"), "")

    def model(self, name: str, model: Model | None) -> str | None:
        if model is None or isinstance(model, str | os.PathLike):
            return None if model is None else os.fspath(model)
        return self.text(f"{name}.json", to_json(_model_keys(name, model)))

    def series(self, series: Series | None) -> str | None:
        if series is None or isinstance(series, str | os.PathLike):
            return None if series is None else os.fspath(series)
        return self.text("profiles.csv", _series_table(series))

    def array(self, name: str, values: Path | ArrayLike | None) -> str | None:
        if values is None or isinstance(values, str | os.PathLike):
            return None if values is None else os.fspath(values)
        path = self._path(f"{name}.npy")
        np.save(path, floats(name, values))
        return str(path)

    def text(self, name: str, text: str) -> str:
        path = self._path(name)
        path.write_text(text, encoding="utf-8")
        return str(path)

    def _path(self, name: str) -> pathlib.Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="altomo-")
        self._paths.append(pathlib.Path(self._folder.name, name))
        return self._paths[-1]


def _model_keys(name: str, model: Any) -> dict[str, object]:
    if isinstance(model, Record):
        model = vars(model)
    elif isinstance(model, Mapping):
        _check_keys(name, model)
    elif isinstance(model, tuple | list) and len(model) == 2:
        model = {"heights_m": model[0], "fractions": model[1]}
    if not isinstance(model, Mapping) or "heights_m" not in model or "fractions" not in model:
        raise InputError(
            f"`{name}` must be a path, a site's name, a pair (heights_m, fractions), "
            "or a result or mapping that has those two keys"
        )
    numbers = {key: floats(key, model[key]) for key in _MODEL_KEYS if model.get(key) is not None}
    return {**numbers, **{key: model.get(key) for key in _SCREENING_KEYS}}


def _check_keys(name: str, model: Mapping[str, Any]) -> None:
    """A result's `to_dict()` serves as a model, but a misspelt key must not be ignored."""
    known = {key for result in _RESULTS_WITH_LAYERS for key in result._attributes()}
    for key in model:
        if key not in known:
            raise InputError(f"`{name}` has the unknown key {key!r}; its keys are {', '.join(_MODEL_KEYS)}")


def _series_table(series: Any) -> str:
    is_list = isinstance(series, tuple | list)
    if is_list and series and all(isinstance(profile, Profile) for profile in series):
        return _long_table(series)
    if is_list and len(series) == 2:
        heights, rows = floats("profiles", series[0]), floats("profiles", series[1])
        if rows.ndim == 2 and rows.shape[1:] == heights.shape:
            return _wide_table(heights, rows)
    raise InputError(
        "`profiles` must be a path, a list of measured profiles, "
        "or a pair of heights and an array of profiles by heights"
    )


def _long_table(profiles: Sequence[Profile]) -> str:
    columns = {
        name: key
        for name, key in _LAYER_COLUMNS.items()
        if all(getattr(profile, key) is not None for profile in profiles)
    }
    lines = (
        f"{row},{_common_cells(profile)},{','.join(map(str, layer))}\n"
        for row, profile in enumerate(profiles)
        for layer in zip(*(getattr(profile, key) for key in columns.values()), strict=True)
    )
    return f"time,{_COMMON_COLUMNS},{','.join(columns)}\n" + "".join(lines)


def _common_cells(profile: Profile) -> str:
    """The cells of `_COMMON_COLUMNS`, which are the same for all layers of a measured profile."""
    dead = [f"{int(start)}..{int(end)}" for start, end in profile.dead_values]
    count = [] if profile.frame_values is None else [profile.frame_values]
    lists: list[Any] = [profile.noise, profile.gains, profile.excluded_stars, dead, count]
    cells = (" ".join(map(str, items)) for items in lists)
    return ",".join([profile.verdict, str(profile.outer_scale_m), *cells])


def _wide_table(heights: Floats, rows: Floats) -> str:
    lines = [("time", heights), *enumerate(rows)]
    return "".join(f"{label},{','.join(map(str, values))}\n" for label, values in lines)
