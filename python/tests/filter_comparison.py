"""The options, the laws and the table that the Kalman filter's comparisons in outside simulators share."""

import argparse

import numpy as np


def options(description, gain):
    """The parser of a comparison whose static matrix has this gain."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=5, help="the number of skies, from seed 1")
    parser.add_argument("--frames", type=int, default=250, help="the length of the exposure")
    parser.add_argument("--settling", type=int, default=200, help="the frames before it")
    # The predictive matrix allows for the integrator's lag, so it does best at a low gain.
    parser.add_argument(
        "--gains", type=float, nargs="+", default=[gain, 0.2], help="of the predictive matrix"
    )
    return parser


def laws(static_gain, gains, ages):
    """By name, the keys of the static matrix, of the predictive one at each gain, and of the filter."""
    print(f"The predictive matrix takes frames of ages {list(ages)}.")
    keys = {f"static {static_gain}": {"control.gain": static_gain}}
    keys |= {f"predictive {gain}": {"control.gain": gain, "control.history_frames": ages} for gain in gains}
    return keys | {"filter": {"control.reconstructor": "kalman"}}


def report(controllers, gains, skies, score):
    """Prints each controller's scores, which are a Strehl ratio and the nm with and without tilt."""
    strehls = {}
    for name, controller in controllers.items():
        runs = np.array([score(controller, sky) for sky in skies])
        strehls[name], (with_tilt, without) = runs[:, 0], np.sqrt(np.mean(runs[:, 1:] ** 2, axis=0))
        print(
            f"{name:14}  Strehl {strehls[name].mean():.4f} {strehls[name].round(4)}"
            f"  {with_tilt:.1f} nm with tilt, {without:.1f} nm without",
            flush=True,
        )
    for gain in gains:
        ours, theirs = strehls["filter"], strehls[f"predictive {gain}"]
        print(f"filter / predictive {gain}: {ours.mean() / theirs.mean():.3f} {(ours / theirs).round(3)}")
