"""aotools' three compressions of some profiles: compressions.py REQUEST.json.

The request has `heights_m`, `profiles` (Cn2 dh) and `counts`. The answer has, for each profile and
each count, every method's list of [height, fraction].
"""

import json
import sys
from pathlib import Path

import numpy as np
from aotools.turbulence import profile_compression
from numpy.typing import NDArray

Vector = NDArray[np.float64]

# The number that aotools suggests.
RANDOM_STARTS = 10


def compress(heights: Vector, strengths: Vector, count: int) -> list[list[list[float]]]:
    """Each method's layers. An empty slab, whose height is NaN, is dropped and not held against it."""
    with np.errstate(invalid="ignore"):
        answers = [
            profile_compression.equivalent_layers(heights, strengths, count),
            profile_compression.optimal_grouping(RANDOM_STARTS, count, heights, strengths),
            profile_compression.GCTM(heights, strengths, count),
        ]
    models = [np.column_stack([found, shares / strengths.sum()]) for found, shares in answers]
    usable = [model[np.isfinite(model).all(axis=1) & (model[:, 1] > 0)] for model in models]
    return [model.tolist() for model in usable if len(model)]


def main() -> None:
    request = json.loads(Path(sys.argv[1]).read_text())
    heights = np.array(request["heights_m"], dtype=float)
    # Optimal grouping draws its starts from NumPy's global generator.
    np.random.seed(0)  # noqa: NPY002
    answer = [
        {count: compress(heights, np.array(profile), count) for count in request["counts"]}
        for profile in request["profiles"]
    ]
    json.dump(answer, sys.stdout)


if __name__ == "__main__":
    main()
