"""The frames a second of soapy's loop with its geometric sensors: geometric_loop.py ALTOMO FRAMES SYSTEM.

It writes the same telescope to the file SYSTEM.
"""

import json
import sys
import time
from pathlib import Path

import soapy
from closed_loop import CALIBRATION, example, grid, law


def use_geometric_sensors() -> None:
    """soapy's `Gradient` lacks some names that its other sensors have. Its slopes are in arcseconds."""
    sensor = soapy.wfs.Gradient
    sensor.n_measurements = property(lambda self: 2 * self.activeSubaps)
    sensor.pupil_subap_coords = property(lambda self: self.subapCoords.round().astype(int))
    sensor.pixel_scale = 1.0
    for keys in (example.LASER, example.TIP_TILT):
        keys |= {"type": "Gradient", "subapFOV": keys["pxlsPerSubap"]}


def main() -> None:
    altomo, frames, system = sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])
    use_geometric_sensors()
    sim = example.telescope()
    text = example.describe(sim)
    matrices = law(altomo, text, example.measure_interaction(sim, CALIBRATION))
    start = time.perf_counter()
    closed = example.close_loop(sim, *matrices, frames, seed=1)
    rate = frames / (time.perf_counter() - start)
    atmos = sim.config.atmos
    winds = (
        f"wind_speeds_m_s = {atmos.windSpeeds.tolist()}\n"
        f"wind_directions_deg = {(270 - atmos.windDirs).tolist()}"
    )
    system.write_text(text.replace("[atmosphere]", f"[atmosphere]\n{winds}") + grid(sim.dms[0]))
    json.dump({"frames_per_second": rate, "residual_nm": float(closed["residual_nm"][0])}, sys.stdout)


if __name__ == "__main__":
    main()
