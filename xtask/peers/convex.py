"""The paper's convex problem in cvxpy, solved by SCS: convex.py SYSTEM.json DATA.npy.

SYSTEM is the `system` of one of altomo's results. It must have like wavefront sensors with no blind
modes, on natural stars at the zenith. The unknowns are each layer's nodes, whitened by the prior.
"""

import json
import sys
from pathlib import Path
from typing import Any

import cvxpy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse, spatial, special

Array = NDArray[np.float64]

ARCSEC = np.pi / 648_000
NM_PER_RADIAN = 500 / (2 * np.pi)
# On the paper's case this ends only just within 1e-4 of the optimum, so no time is spent beyond need.
SCS_TOLERANCE = 1e-4


def von_karman(distances: Array, r0: float, outer_scale: float) -> Array:
    """The covariance of the optical path, in nm²."""
    variance = special.gamma(11 / 6) * special.gamma(5 / 6) / (2 * np.pi ** (8 / 3))
    variance *= (4.8 * special.gamma(1.2)) ** (5 / 6) * (outer_scale / r0) ** (5 / 3) * NM_PER_RADIAN**2
    distinct, indices = np.unique(distances.round(9), return_inverse=True)
    angle = 2 * np.pi * distinct[1:] / outer_scale
    correlation = 2 ** (1 / 6) / special.gamma(5 / 6) * angle ** (5 / 6) * special.kv(5 / 6, angle)
    return variance * np.append(1.0, correlation)[indices].reshape(distances.shape)


def interpolation(rays: Array) -> tuple[sparse.csr_array, Array]:
    """Bilinear weights from the nodes that some rays touch, and those nodes; all in grid steps."""
    corners = np.floor(rays)[:, None, :] + [[0, 0], [0, 1], [1, 0], [1, 1]]
    weights = (1 - abs(corners - rays[:, None, :])).prod(axis=2)
    ray, corner = np.nonzero(weights > 1e-9)
    nodes, node = np.unique(corners[ray, corner], axis=0, return_inverse=True)
    return sparse.csr_array((weights[ray, corner], (ray, node.ravel()))), nodes


def layer_response(system: dict[str, Any], height: float) -> Array:
    """The measurements, in nm, for each whitened unknown of a layer."""
    atmos, stars = system["atmosphere"], system["star"]
    steps = stars[0]["samples"] - 1
    pitch = system["telescope"]["diameter_m"] / steps
    points = np.argwhere(np.ones((steps + 1, steps + 1)))[:, ::-1]
    points = points[((2 * points - steps) ** 2).sum(axis=1) <= steps**2]
    shifts = [np.array([star["x_arcsec"], star["y_arcsec"]]) * ARCSEC * height / pitch for star in stars]
    weights, nodes = interpolation(np.vstack([points + shift for shift in shifts]))
    distances = pitch * spatial.distance.cdist(nodes, nodes)
    covariance = von_karman(distances, atmos["r0_m"], atmos["outer_scale_m"])
    return weights @ np.linalg.cholesky(covariance)


def main() -> None:
    system = json.loads(Path(sys.argv[1]).read_text())
    atmos, noise = system["atmosphere"], system["star"][0]["noise_nm"]
    clusters = np.searchsorted(system["model"]["cluster_splits_m"], atmos["heights_m"])
    totals = np.bincount(clusters, atmos["fractions"]) / sum(atmos["fractions"])
    responses = [layer_response(system, height) / noise for height in atmos["heights_m"]]
    layers = [cvxpy.Variable(response.shape[1]) for response in responses]

    predicted = sum(response @ layer for response, layer in zip(responses, layers, strict=True))
    objective = cvxpy.sum_squares(predicted - np.load(sys.argv[2]).ravel() / noise)
    for cluster, total in enumerate(totals):
        norms = sum(cvxpy.norm(layers[index]) for index in np.flatnonzero(clusters == cluster))
        objective += cvxpy.square(norms) / total
    cvxpy.Problem(cvxpy.Minimize(objective)).solve(solver=cvxpy.SCS, eps=SCS_TOLERANCE)
    # The objective of the layers found: the solver's own figure rests on constraints not quite met.
    json.dump({"objective": float(objective.value)}, sys.stdout)


if __name__ == "__main__":
    main()
