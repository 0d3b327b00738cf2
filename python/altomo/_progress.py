"""Progress on standard error."""

import sys
import time

# Work that ends sooner than this shows nothing, and a log or a notebook is not flooded with lines.
_SECONDS_BETWEEN = 0.5


class ProgressLine:
    """One line that overwrites itself."""

    def __init__(self) -> None:
        self._shown_at, self._width = time.monotonic(), 0

    def show(self, task: str, done: int, total: int) -> None:
        if time.monotonic() - self._shown_at >= _SECONDS_BETWEEN:
            text = f"{task} {done}/{total}" if total else task
            print(f"\r{text:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._shown_at, self._width = time.monotonic(), len(text)

    def tell(self, line: str) -> None:
        """Prints a line that stays."""
        self.clear()
        print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0
