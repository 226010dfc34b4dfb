"""Sources and probes, as weights on the few cells that a back end feeds and samples."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpulbm.formulations.contract import Formulation
from gpulbm.geometry.stencil import Stencil
from gpulbm.grid.boxes import blocks

# Samples are transposed this many at a time, which is several times quicker than all at once.
CACHED_VALUES = 1 << 16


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
        self.source_count = len(sources)
        fed = [formulation.source_weights(source) for source in sources]
        # The root of the sum of each source's squared weights, over all ranks
        self.source_sizes = np.array([np.linalg.norm(weights) for weights in fed])
        if not mine.any():
            return
        from scipy import sparse

        point = np.repeat(range(len(stencils)), [len(stencil.cells) for stencil in stencils])[mine]
        weights = np.concatenate([stencil.weights for stencil in stencils])[mine]
        shape = (len(stencils), len(self.cells))
        spread = [sparse.csr_array((column, (point, tap.ravel())), shape) for column in weights.T]
        rows = np.vstack([formulation.field_rows("pressure"), formulation.field_rows("velocity")])
        each = formulation.fed_values
        amounts = np.concatenate([np.empty((0, each)), *fed])
        amounts = amounts[mine[: len(amounts)]]
        places = tap.ravel()[: len(amounts), None] * each + np.arange(each)
        owners = np.repeat(point[: len(amounts)], each)
        self.feed = sparse.csr_array(
            (amounts.ravel(), (places.ravel(), owners)), (shape[1] * each, len(sources))
        )
        listeners = [
            sparse.kron(weights[len(sources) :], row[None]) for weights, row in zip(spread, rows, strict=True)
        ]
        at_sources = sparse.kron(spread[0][: len(sources)], rows[:1])
        self.listen = sparse.vstack([at_sources, *listeners], "csr")

    def amounts(self, strengths: np.ndarray) -> np.ndarray:
        """`[time, tap and fed value]`, from `[time, source]`."""
        return strengths[:, :0] if self.feed is None else (self.feed @ strengths.T).T

    def hear(self, samples: np.ndarray) -> np.ndarray:
        """This slab's part of what is heard, from `[time, tap, observed value]`. `split` takes it apart."""
        if self.listen is None:
            return np.zeros((self.source_count + math.prod(self.record_shape), len(samples)))
        by_time = samples.reshape(len(samples), -1)
        heard = np.empty((self.listen.shape[0], len(by_time)))
        for times, _ in blocks(by_time.shape, max(CACHED_VALUES, by_time.shape[1])):
            heard[:, times] = self.listen @ np.ascontiguousarray(by_time[times].T, float)
        return heard

    def split(self, heard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pressure `[time, source]`, and the records `[time, probe, pressure and velocity]`."""
        at_sources, at_probes = np.split(heard, [self.source_count])
        return at_sources.T, at_probes.reshape(*self.record_shape[::-1], heard.shape[1]).T
