"""Cubic interpolation along one axis, as weights."""

from typing import Any

import numpy as np

CUBIC_POINTS = 4


def cubic_weights(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[point, term]`: the nearest of the ascending nodes, and their weights. Few give a lower degree."""
    count = min(CUBIC_POINTS, nodes.size)
    first = np.clip(np.searchsorted(nodes, points, "right") - count // 2, 0, nodes.size - count)
    chosen = first[:, None] + np.arange(count)
    places = nodes[chosen]
    weights = np.ones(chosen.shape)
    for term, other in np.ndindex(count, count):
        if term != other:
            weights[:, term] *= (points - places[:, other]) / (places[:, term] - places[:, other])
    return chosen, weights


def cubic_matrix(nodes: np.ndarray, points: np.ndarray) -> Any:
    """The same as a sparse matrix, `[point, node]`."""
    from scipy import sparse

    chosen, weights = cubic_weights(nodes, points)
    rows = np.repeat(np.arange(points.size), chosen.shape[1])
    return sparse.csr_array((weights.ravel(), (rows, chosen.ravel())), (points.size, nodes.size))
