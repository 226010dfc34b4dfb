"""The constants with which `kernels/flow/` is compiled."""

from dataclasses import dataclass, field

from gpulbm.formulations import header
from gpulbm.formulations.flow.source_boxes import FRAME_TERMS
from gpulbm.formulations.walls.wall_list import WalledVariant, WallVariant


@dataclass(frozen=True)
class FlowVariant(WalledVariant):
    """The speed and the direction of the flow are no part of it, and nor are the source fields."""

    folder = "flow"
    own_files = ("sources", "state", "streaming", "collision", "layer", "update", "cell")
    shared_files = ("true_walls", "layer_list")

    dtype: str = "float32"
    axes: tuple[int, ...] = (0, 1, 2)
    # The grid's axes along which there is any flow
    flow_axes: tuple[int, ...] = (0,)
    # Whether that flow carries vorticity and entropy
    euler: bool = True
    entropy: bool = False
    # Whether the gas is uniform and at rest
    still: bool = False
    varies_along_rows: bool = False
    layers: bool = False
    face_gains: bool = False
    walls: WallVariant = field(default_factory=WallVariant)

    @property
    def entries(self) -> int:
        """Of q: the compression, the momentum along each axis, and perhaps the entropy."""
        return 1 + len(self.axes) + self.entropy

    @property
    def carried(self) -> list[tuple[int, int]]:
        """The axis and the entry of each value that moves with the flow."""
        axes = self.flow_axes if self.euler else ()
        return [(axis, entry) for axis in axes for entry in range(1, self.entries) if entry != 1 + axis]

    @property
    def shares(self) -> list[tuple[int, int]]:
        """The axis and the entry of each share of q that moves. There is one for each moving value."""
        return [(axis, entry) for axis in range(len(self.axes)) for entry in (0, 1 + axis)] + self.carried

    @property
    def stepped_values(self) -> int:
        """Entropy that nothing carries is left alone."""
        return len(self.shares) + self.entries - (self.entropy and not self.carried)

    @property
    def fed_values(self) -> int:
        """A monopole feeds a volume. Where vorticity is carried, a force keeps it from shedding any."""
        return 1 + len(self.axes) if self.euler and len(self.axes) > 1 else 1

    def constants(self) -> list[str]:
        numbers = {
            "OBSERVED": 3 + len(self.axes),
            "DIMENSIONS": len(self.axes),
            "GRID_AXES": header.bits(self.axes),
            "AXIS_LATTICE": True,
            "FLOW_AXES": header.bits(self.flow_axes),
            "CARRIED": len(self.carried),
            "FRAME_TERMS": FRAME_TERMS,
            "EULER": self.euler,
            "ENTROPY": self.entropy,
            "STILL": self.still,
            "VARIES_ALONG_ROWS": self.varies_along_rows,
            "LAYERS": self.layers,
            "FACE_GAINS": self.face_gains,
            **self.walls.flags,
        }
        axes, entries = zip(*self.shares, strict=True)
        return [
            *(header.constant(name, value) for name, value in numbers.items()),
            header.table("FED", self.fed_values),
            header.table("STORAGE_AXES", self.axes),
            header.table("MOVING_AXES", axes),
            header.table("SHARE_ENTRIES", entries),
        ]
