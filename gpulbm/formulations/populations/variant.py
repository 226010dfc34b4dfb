"""The constants with which `kernels/populations/` is compiled."""

from dataclasses import dataclass, field
from fractions import Fraction

from gpulbm.formulations import header
from gpulbm.formulations.walls.wall_list import WalledVariant, WallVariant
from gpulbm.lattice.scheme import Scheme, mirrored, moving_shells, squared_speed
from gpulbm.problem.slab import stored


@dataclass(frozen=True)
class PopulationsVariant(WalledVariant):
    """Gamma and the grid's size are no part of it."""

    folder = "populations"
    own_files = ("velocities", "streaming", "collision", "layer", "update", "cell", "halo")
    shared_files = ("true_walls", "layer_list")

    scheme: Scheme
    dtype: str = "float32"
    axes: tuple[int, ...] = (0, 1, 2)
    damped: bool = False
    closed: bool = False
    layers: bool = False
    face_gains: bool = False
    walls: WallVariant = field(default_factory=WallVariant)

    def constants(self) -> list[str]:
        scheme, shells = self.scheme, moving_shells(self.scheme)
        velocities = [stored(self.axes, c, 0) for c in scheme.velocities]
        numbers = {
            "Q": len(velocities),
            "OBSERVED": len(velocities),
            "DIMENSIONS": scheme.dimension,
            "GRID_AXES": header.bits(self.axes),
            "SINGLE_SHELL": len(shells) == 1,
            "AXIS_LATTICE": shells == [1],
            "DAMPED": self.damped,
            "WALLS": self.closed,
            "LAYERS": self.layers,
            "FACE_GAINS": self.face_gains,
            **self.walls.flags,
        }
        ratios = [[header.ratio(r, self.dtype) for r in _shell(scheme, speed)] for speed in range(4)]
        return [
            *(header.constant(name, value) for name, value in numbers.items()),
            header.table("VELOCITIES", velocities),
            header.table("MIRRORS", _packed_mirrors(velocities)),
            header.table("SHELLS", ratios),
        ]


def _packed_mirrors(velocities: list[tuple[int, ...]]) -> list[str]:
    """For each velocity, its eight mirror images as the bytes of one number."""
    mirrors = [mirrored(velocities, [axis for axis in range(3) if bits >> axis & 1]) for bits in range(8)]
    return [f"0x{bytes(images)[::-1].hex()}" for images in zip(*mirrors, strict=True)]


def _shell(scheme: Scheme, speed: int) -> tuple[Fraction, ...]:
    """Twice the equilibrium of one shell, from `sum(g)`, `sum(|c|^2 g)` and `c . sum(c g)`."""
    speeds = [squared_speed(c) for c in scheme.velocities]
    if speed not in speeds:
        return (Fraction(0),) * 3
    q = speeds.index(speed)
    density, theta = scheme.equilibrium_matrix[q, [0, -1]]
    energy = theta / (scheme.rho0 * scheme.dimension)
    mass = density - theta * scheme.theta0 / scheme.rho0
    if len(moving_shells(scheme)) == 1:
        # The sums then leave out the rest population, and are proportional.
        mass = mass + energy * speed if speed else Fraction(0)
        energy = Fraction(0)
    momentum = scheme.weights[q] * scheme.b / scheme.rho0 if speed else Fraction(0)
    return 2 * mass, 2 * energy, 2 * momentum
