"""The `altomo` command, and `python -m altomo`."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command line, and returns its exit status."""
    # Python's own handler would wait until the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["altomo", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
