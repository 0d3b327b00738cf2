"""pyTomoAO's KAPA reconstructor, timed warm and scored beside ours: keck.py FOLDER NOISE_ARCSEC.

FOLDER has altomo's `reconstructor.npy` and `science_mask.npy`, and frames of `slopes.npy` in
arcseconds with their `truth.npy` in nm.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyTomoAO import example_config, tomographicReconstructor

Array = NDArray[np.float64]

ARCSEC = np.pi / 648_000


def subaperture(peer: Any) -> float:
    """The side of a subaperture, in metres."""
    return peer.lgsWfsParams.DSupport / len(peer.lgsWfsParams.validLLMapSupport)


def matched_alpha(peer: Any, noise_arcsec: float) -> float:
    """The noise's variance over the mean slope's, both as phase across a subaperture.

    Finding the latter takes a first build, which also compiles pyTomoAO's kernels.
    """
    peer.build_reconstructor(alpha=1.0)
    noise = noise_arcsec * ARCSEC * subaperture(peer) * 2 * np.pi / peer.atmParams.wavelength
    return float(noise**2 / peer.CnZ[0, 0])


def their_slopes(peer: Any, slopes: Array) -> Array:
    """From arcseconds row by row, to units of λ/2d column by column."""
    rows, columns = np.nonzero(peer.lgsWfsParams.validLLMapSupport)
    reordered = slopes.reshape(len(slopes), -1, len(rows))[:, :, np.lexsort((rows, columns))]
    unit = peer.lgsAsterismParams.LGSwavelength / (2 * subaperture(peer))
    return reordered.reshape(slopes.shape) * ARCSEC / unit


def rms_without_piston(wavefronts: Array) -> float:
    return float(np.sqrt(wavefronts.var(axis=1).mean()))


def errors(peer: Any, folder: Path) -> dict[str, float]:
    """Both matrices' errors, at the points that both estimate."""
    slopes, truth = np.load(folder / "slopes.npy"), np.load(folder / "truth.npy")
    their_mask, our_mask = peer.gridMask, np.load(folder / "science_mask.npy") > 0
    # Their grid has our pitch, and an unlit border.
    our_mask = np.pad(our_mask, (len(their_mask) - len(our_mask)) // 2)
    in_ours, in_theirs = their_mask[our_mask], our_mask[their_mask]
    ours = slopes @ np.load(folder / "reconstructor.npy").T
    theirs = 1e9 * their_slopes(peer, slopes) @ peer.reconstructor.T
    return {
        "our_error_nm": rms_without_piston((ours - truth)[:, in_ours]),
        "their_error_nm": rms_without_piston(theirs[:, in_theirs] - truth[:, in_ours]),
        "uncorrected_nm": rms_without_piston(truth[:, in_ours]),
        "common_points": int(in_ours.sum()),
        "points": int(their_mask.sum()),
    }


def main() -> None:
    peer = tomographicReconstructor(example_config("kapa"), force_cpu=True)
    alpha = matched_alpha(peer, float(sys.argv[2]))
    start = time.perf_counter()
    peer.build_reconstructor(alpha=alpha)
    seconds = time.perf_counter() - start
    json.dump({"seconds": seconds, "alpha": alpha} | errors(peer, Path(sys.argv[1])), sys.stdout)


if __name__ == "__main__":
    main()
