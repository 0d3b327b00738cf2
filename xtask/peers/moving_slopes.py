"""Saves the slopes that an outside simulator gives: `moving_slopes.py SCRIPT ARGUMENTS.json OUT.npy`.

The script must define `slopes(diameter, mask, stars, layers, r0, frames, rate, seed)`, in arcseconds
and with no noise.
"""

import json
import runpy
import sys
from pathlib import Path

import numpy as np

if __name__ == "__main__":
    script, arguments, out = sys.argv[1:]
    keys = json.loads(Path(arguments).read_text())
    keys["mask"] = np.array(keys["mask"], bool)
    keys["stars"] = [tuple(star) for star in keys["stars"]]
    np.save(out, runpy.run_path(script)["slopes"](**keys))
