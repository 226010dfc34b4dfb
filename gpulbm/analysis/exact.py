"""The paper's Gauss pulses, and their exact solutions on a periodic box."""

from functools import reduce

import numpy as np

from gpulbm.model.gas import Gas
from gpulbm.model.grid import CellBox, Grid, box_slices
from gpulbm.model.initial import GaussPulse

# By dimension: the side of the box, the pulse's exponent, and the end time.
SIDE = {1: 1.0, 2: 2.0, 3: 2.0}
EXPONENT = {1: 100.0, 2: 7.0, 3: 15.0}
END_TIME = {1: 1.0, 2: 1.0, 3: 2.0}
# Higher modes hold only the kink at the box's edge: less than 1e-7 of the norm in 2D, and 1e-8 in 3D.
MOST_MODES = {2: 1024, 3: 48}


def paper_grid(dimension: int, cells: int) -> Grid:
    return Grid((cells,) * dimension, SIDE[dimension] / cells)


def paper_pulse(dimension: int) -> GaussPulse:
    return GaussPulse((SIDE[dimension] / 2,) * dimension, EXPONENT[dimension])


class ExactPulse:
    """The fields at `time` that grow from the paper's density pulse, a box of cells at a time.

    The part `1/gamma` of the pulse is sound, each mode of which oscillates at `c |k|`. The rest stays.
    """

    def __init__(self, grid: Grid, gas: Gas, time: float) -> None:
        self.gas, self.distance, self.dimension = gas, gas.sound_speed * time, grid.dimension
        side, cells = SIDE[grid.dimension], grid.shape[0]
        self.x = grid.centers(0) - side / 2
        if grid.dimension == 1:
            return
        k = 2 * np.pi / side * np.arange(min((cells + 1) // 2, MOST_MODES[grid.dimension]))
        self.cosines, self.slopes = np.cos(np.outer(self.x, k)), k * np.sin(np.outer(self.x, k))
        line = np.where(k > 0, 2, 1) / cells * (self._profile(self.x) @ self.cosines)
        amplitudes = reduce(np.multiply.outer, [line] * grid.dimension)
        phase = self.distance * np.sqrt(reduce(np.add.outer, [k**2] * grid.dimension))
        self.sound = amplitudes * np.cos(phase)
        self.potential = amplitudes * self.distance * np.sinc(phase / np.pi)

    def fields(self, box: CellBox) -> dict[str, np.ndarray]:
        """Each has shape `(components, *box)`."""
        gas, cuts = self.gas, box_slices(box)
        start = reduce(np.multiply.outer, [self._profile(self.x[cut]) for cut in cuts])
        if self.dimension == 1:
            right, left = (
                self._profile((self.x[cuts] + 0.5 + d) % 1 - 0.5) for d in (-self.distance, self.distance)
            )
            sound, flow = (right + left) / 2, [(right - left) / 2]
        else:
            sound = self._series(self.sound, cuts)
            flow = [self._series(self.potential, cuts, axis) for axis in range(self.dimension)]
        density = start + (sound - start) / gas.gamma
        return {
            "density": density[None],
            "velocity": np.array(flow) * (gas.sound_speed / (gas.gamma * gas.density)),
            "temperature": (sound - density)[None] * (gas.temperature / gas.density),
        }

    def _profile(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-EXPONENT[self.dimension] * x**2)

    def _series(self, modes: np.ndarray, cuts: tuple[slice, ...], along: int | None = None) -> np.ndarray:
        """The cosine series, or minus its derivative along an axis."""
        for axis, cut in enumerate(cuts):
            modes = np.tensordot(modes, (self.slopes if axis == along else self.cosines)[cut], (0, 1))
        return modes
