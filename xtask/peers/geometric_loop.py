"""The speed of soapy's loop with its geometric sensors, and that system: geometric_loop.py FRAMES."""

import json
import sys
import time

import numpy as np
from closed_loop import example, grid


def main() -> None:
    frames = int(sys.argv[1])
    system = example.describe(example.telescope())
    for sensor in (example.LASER, example.TIP_TILT):
        sensor["type"] = "Gradient"
    sim = example.telescope()
    mirror, values = sim.dms[0], sum(sensor.n_measurements for sensor in sim.wfss.values())
    # A frame takes as long whatever the matrix holds.
    control, commands = np.zeros((mirror.n_acts, values)), np.zeros(mirror.n_acts)
    air = example.sky(sim, seed=1)
    next(air)
    start = time.perf_counter()
    for _ in range(frames):
        layers, shapes = next(air), example.surfaces(sim, commands)
        commands = control @ example.slopes(sim, layers, shapes)
        for camera in sim.sciCams.values():
            camera.los.frame(layers, shapes)
    rate = frames / (time.perf_counter() - start)
    json.dump({"frames_per_s": rate, "system": system + grid(mirror)}, sys.stdout)


if __name__ == "__main__":
    main()
