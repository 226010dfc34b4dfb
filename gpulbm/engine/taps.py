"""Sources and probes, as weights on the few cells that a back end feeds and samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpulbm.formulations.contract import Formulation
from gpulbm.model.geometry.stencil import Stencil


class Taps:
    """Sparse products add up in a fixed order, so the bits do not depend on the length of a batch."""

    def __init__(
        self, formulation: Formulation, sources: Sequence[Stencil], probes: Sequence[Stencil]
    ) -> None:
        slab = formulation.slab
        dimension = len(slab.shape)
        self.record_shape = (len(probes), 1 + dimension)
        stencils = [*sources, *probes]
        cells = np.concatenate([np.empty((0, dimension), int), *(stencil.cells for stencil in stencils)])
        cells[:, 0] -= slab.planes.start
        mine = (cells[:, 0] >= 0) & (cells[:, 0] < slab.shape[0])
        self.cells, tap = np.unique(cells[mine], axis=0, return_inverse=True)
        self.feed: Any = None
        self.listen: Any = None
        if not mine.any():
            return
        from scipy import sparse

        point = np.repeat(range(len(stencils)), [len(stencil.cells) for stencil in stencils])[mine]
        weights = np.concatenate([stencil.weights for stencil in stencils])[mine]
        shape = (len(stencils), len(self.cells))
        spread = [sparse.csr_array((column, (point, tap.ravel())), shape) for column in weights.T]
        rows = np.vstack([formulation.field_rows("pressure"), formulation.field_rows("velocity")])
        self.feed = spread[0][: len(sources)].T.tocsr()
        listeners = [
            sparse.kron(weights[len(sources) :], row[None]) for weights, row in zip(spread, rows, strict=True)
        ]
        self.listen = sparse.vstack(listeners, "csr")

    def amounts(self, strengths: np.ndarray) -> np.ndarray:
        """`[time, tap]`, from `[time, source]`."""
        return strengths[:, :0] if self.feed is None else (self.feed @ strengths.T).T

    def records(self, samples: np.ndarray) -> np.ndarray:
        """This slab's part of `[time, probe, pressure and velocity]`, from `[time, tap, observed value]`."""
        if self.listen is None:
            return np.zeros((len(samples), *self.record_shape))
        heard = self.listen @ samples.reshape(len(samples), -1).T.astype(float)
        return heard.reshape(*self.record_shape[::-1], len(samples)).T
