"""The time of NumPy's float32 product of a matrix and one frame: dense_product.py ROWS COLUMNS."""

import json
import sys
import time

import numpy as np

REPEATS = 40


def main() -> None:
    rows, columns = map(int, sys.argv[1:])
    random = np.random.default_rng(0)
    matrix, frame = random.random((rows, columns), np.float32), random.random(columns, np.float32)
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        matrix @ frame
        times.append(time.perf_counter() - start)
    json.dump({"seconds": float(np.median(times))}, sys.stdout)


if __name__ == "__main__":
    main()
