"""The Kalman filter against the static and the predictive matrix, in soapy's laser-tomography loop.

    python python/tests/filter_in_soapy.py [--seeds 5] [--frames 250] [--settling 200] [--gains 0.5 0.2]

The layers and winds are fitted once, to the telemetry of a loop that the static matrix closes. Every
reconstructor is then scored on the same frames of the same skies, by the H-band long-exposure Strehl ratio
of soapy's camera, which includes tilt.
"""

import sys
from pathlib import Path

import numpy as np
from filter_comparison import laws, options, report

import altomo

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import soapy_loop as example

# The skies that calibrate the mirror and give the winds score nothing.
CALIBRATION_SEEDS, RECORDED_SEED = range(997, 1001), 0
RECORDED_FRAMES = 2000


def system(sim, interaction, keys, profile=None):
    """The example's system without its gain, which the filter would refuse."""
    text = example.describe(sim).replace(f"gain = {example.GAIN}, ", "")
    return altomo.System(text, {"control.interaction": interaction} | keys, profile=profile)


def calibrate(sim):
    """The measured interaction matrix, and the layers and winds that a closed loop's telemetry gives."""
    interaction = np.mean([example.measure_interaction(sim, seed) for seed in CALIBRATION_SEEDS], axis=0)
    keys = {"control.gain": example.GAIN}
    static = altomo.Controller(system(sim, interaction, keys), threads=1)
    recorded = example.run_loop(sim, static.step, RECORDED_FRAMES, RECORDED_SEED, RECORDED_FRAMES - 1)
    closed = system(sim, interaction, keys | {"loop.commands": recorded["commands"]})
    return interaction, altomo.profile(closed, recorded["slopes"], wind=True, threads=1)


def controllers(sim, interaction, fitted, gains):
    """The static matrix, the predictive one at each gain, and the filter, all with the fitted model."""
    keys = {"control.gain": example.GAIN}
    tonight = system(sim, interaction, keys, fitted)
    ages = altomo.budget(tonight, history=4, threads=1).history[-1].history_frames
    return {
        name: altomo.Controller(system(sim, interaction, own), fitted, threads=1)
        for name, own in laws(example.GAIN, gains, ages).items()
    }


def score(sim, controller, seed, settling, frames):
    """The Strehl ratio, and the residual in nm with and without tilt."""
    controller.reset()
    closed = example.run_loop(sim, controller.step, settling + frames, seed, settling)
    return [closed[key][0] for key in ("strehl", "with_tilt_nm", "residual_nm")]


def main():
    parser = options(__doc__, example.GAIN)
    asked = parser.parse_args()

    sim = example.telescope()
    air, pupil = sim.config.atmos, sim.config.sim
    seconds = max(RECORDED_FRAMES, asked.settling + asked.frames) / example.RATE_HZ
    if air.windSpeeds.max() * seconds * pupil.pxlScale >= air.wholeScrnSize - pupil.scrnSize:
        parser.error("in so many frames, a phase screen would jump at its end")

    interaction, fitted = calibrate(sim)
    print(fitted, end="\n\n")
    report(
        controllers(sim, interaction, fitted, asked.gains),
        asked.gains,
        range(1, asked.seeds + 1),
        lambda controller, seed: score(sim, controller, seed, asked.settling, asked.frames),
    )


if __name__ == "__main__":
    main()
