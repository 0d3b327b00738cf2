"""An outside NumPy trial's fit of winds to slopes: wind_trial.py FOLDER SYSTEM SLOPES.

FOLDER holds its `wind.py`. The sensors must be alike, and the slopes in arcseconds.
"""

import importlib
import json
import sys
import tomllib
from pathlib import Path

import numpy as np

ARCSEC = np.pi / 648_000
# Its own advice: three ages, eight layers or more, and a start from no wind with a wide spread.
AGES_S, LAYERS, TOP_M, SPREAD_M_S = [0, 0.02, 0.1], 8, 16_000, 9


def main() -> None:
    sys.path.append(sys.argv[1])
    trial = importlib.import_module("wind")
    system = tomllib.loads(Path(sys.argv[2]).read_text())
    telescope, sensor, stars = system["telescope"], system["sensor"], system["star"]
    directions = [[ARCSEC * star["x_arcsec"], ARCSEC * star["y_arcsec"]] for star in stars]
    scope = trial.Telescope(telescope["diameter_m"], sensor["samples"], 0, directions, stars[0]["altitude_m"])
    # It takes the phase across a subaperture, in radians at 500 nm.
    unit = ARCSEC * scope.d * 2 * np.pi / 500e-9
    slopes = unit * np.load(sys.argv[3]).reshape(-1, 2 * len(stars), len(scope.rows))
    rate = sensor["frame_rate_hz"]
    strength = system["atmosphere"]["r0_m"] ** (-5 / 3) / LAYERS
    start = np.array([[height, strength, 0, 0, SPREAD_M_S, 0] for height in np.linspace(0, TOP_M, LAYERS)])
    fit = trial.WindFit(scope, slopes, rate, [round(age * rate) for age in AGES_S])
    layers, _ = fit.fit(start, (unit * sensor["noise_arcsec"]) ** 2)
    mean_speed = np.average(np.hypot(layers[:, 2], layers[:, 3]), weights=layers[:, 1])
    json.dump({"r0_m": layers[:, 1].sum() ** (-3 / 5), "mean_speed_m_s": mean_speed}, sys.stdout)


if __name__ == "__main__":
    main()
