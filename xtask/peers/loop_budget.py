"""Our budget of soapy's loop, and what that loop leaves: loop_budget.py ALTOMO SEEDS FRAMES.

The budget is given the mirror's shapes and the winds. Both sides run the same matrix.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from closed_loop import example, scores, true_shapes


def main() -> None:
    altomo, (seeds, frames) = sys.argv[1], map(int, sys.argv[2:])
    sim = example.telescope()
    atmos = sim.config.atmos
    winds = [f"atmosphere.wind_speeds_m_s={atmos.windSpeeds.tolist()}"]
    # soapy moves its window over a screen, at an angle from y towards x. The wind so goes the other way.
    winds.append(f"atmosphere.wind_directions_deg={(270 - atmos.windDirs).tolist()}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "system.toml").write_text(true_shapes(sim))
        np.save(folder / "shapes", sim.dms[0].iMatShapes)

        def run(command: str, *options: str) -> dict[str, Any]:
            words = [altomo, command, str(folder / "system.toml"), "--json", "--out", name + "/out", *options]
            words += [word for wind in winds for word in ("--set", wind)]
            return json.loads(subprocess.run(words, check=True, capture_output=True).stdout)

        run("reconstructor")
        matrices = np.load(folder / "out/control.npy"), np.load(folder / "out/interaction.npy")
        without_tilt, with_tilt = run("budget", "--set", "science.remove=tilt"), run("budget", "--psf")
    closed = scores([example.close_loop(sim, *matrices, frames, seed) for seed in range(1, seeds + 1)])
    budget = {"residual_nm": without_tilt["error_nm"], "strehl": with_tilt["psf_strehl"][0][0]}
    json.dump({"budget": budget, "loop": closed}, sys.stdout)


if __name__ == "__main__":
    main()
