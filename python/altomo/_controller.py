"""A controller to embed in a real-time loop or a simulator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import InputError, warn
from ._staging import Model, Staging
from ._system import System
from ._values import Floats, Path, floats


class Controller:
    """Drives a system's mirrors frame by frame, by the matrix or the Kalman filter of its `[control]`.

    >>> import altomo, numpy
    >>> system = altomo.System("kapa", {"control.reconstructor": "kalman"})
    >>> controller = altomo.Controller(system)
    >>> controller.step(numpy.zeros(system.measurements)).shape
    (349,)

    It starts with flat mirrors. Every method releases the GIL.

    Args:
        system: A `System`, the path of a system file, or a preset's name. It needs mirrors.
        model: The layers to assume; by default the system's atmosphere.
        threads: The threads that design it; by default one for each core.
    """

    def __init__(
        self, system: System | Path, model: Model | None = None, *, threads: int | None = None
    ) -> None:
        self._system = System._of(system)
        self._threads = threads
        self._measurements = self._system.measurements
        with Staging() as staging:
            self._native = _native.Controller(self._system._native, staging.model("model", model), threads)
            notes = [staging.unnamed(note) for note in self._native.warnings()]
        warn(notes)

    @property
    def commands(self) -> int:
        """The number of commands that `step` returns."""
        return self._native.commands()

    @property
    def is_cautious(self) -> bool:
        """Whether the Kalman filter has given up its best gain for a cautious one.

        It does so while a star lacks over a fifth of its values, and for good if its predictions ever do
        harm. `set_model` and `reset` end that.
        """
        return self._native.is_cautious()

    def step(self, frame: ArrayLike) -> Floats:
        """Takes one frame, and returns the commands that will be on the mirrors `delay_frames` later.

        The frame is flat, in the telemetry's own order and units, and holds residuals if the loop is closed.
        NaN or a masked value is a missing one; give a frame of NaN for one that was lost. A contiguous array
        of float32 or float64 is not copied.
        """
        values: NDArray[Any]
        if type(frame) is np.ndarray and frame.dtype == np.float32:
            values = np.require(frame, np.float32, ["C_CONTIGUOUS", "ALIGNED"])
        else:
            values = floats("frame", frame)
        if values.shape != (self._measurements,):
            raise InputError(
                f"`frame` has the shape {values.shape}, but the system's sensors give ({self._measurements},)"
            )
        return self._native.step(values)

    def set_model(self, model: Model | None) -> None:
        """Changes the layers between two frames, with no jump in the commands.

        It returns once the new model is designed, and a `step` on another thread waits for that. After an
        error the old model stays.
        """
        with Staging() as staging:
            self._native.set_model(staging.model("model", model), self._threads)
            notes = [staging.unnamed(note) for note in self._native.warnings()]
        warn(notes)

    def reset(self) -> None:
        """Flattens the mirrors, and forgets every frame."""
        self._native.reset()

    def __repr__(self) -> str:
        return f"<altomo.Controller: {self._measurements} measurements, {self.commands} commands>"
