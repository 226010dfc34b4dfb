"""Assembles one source text from `kernels/` and a header of lattice constants."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

from gpulbm.lattice.scheme import Scheme, Velocity, mirrored, moving_shells, squared_speed

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the folder inside the package; a checkout has it alongside.
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

_SHARED = [
    f"{name}.cuh"
    for name in (
        "velocities",
        "streaming",
        "collision",
        "layer",
        "update",
        "taps",
        "moments",
        "halo",
        "bandwidth",
    )
]
FILES = {
    "cuda": ["device.cuh", *_SHARED, "step.cu", "totals.cu"],
    "cpu": ["host/platform.hpp", *_SHARED, "host/row.hpp", "host/sweep.hpp", "host/totals.hpp"],
}
C_TYPES = {"float32": "float", "float64": "double"}
KIND_TYPES = {1: "unsigned char", 2: "unsigned short", 4: "unsigned int"}


@dataclass(frozen=True)
class Variant:
    """All that is fixed when a kernel is compiled. Gamma and the grid's size are not."""

    scheme: Scheme
    dtype: str = "float32"
    # The storage axis of each of the scheme's axes. Storage axis 2 is contiguous.
    axes: tuple[int, ...] = (0, 1, 2)
    damped: bool = False
    walls: bool = False
    layers: bool = False
    kind_bytes: int = 0

    @property
    def types(self) -> dict[str, np.dtype]:
        """The NumPy type of each C type in a kernel's signature."""
        names = {"int": "int32", "Index": "int64", "double": "float64", "real": self.dtype}
        return {c: np.dtype(name) for c, name in {**names, "Kind": f"u{self.kind_bytes or 1}"}.items()}


@cache
def assemble(variant: Variant, target: str) -> str:
    """One text with no includes: CuPy's cache would not notice a changed header."""
    files = (f'#line 1 "{name}"\n{(KERNELS / name).read_text(encoding="utf-8")}' for name in FILES[target])
    return "\n".join([_header(variant), *files])


def _header(variant: Variant) -> str:
    scheme, shells = variant.scheme, moving_shells(variant.scheme)
    velocities = [_stored(c, variant.axes) for c in scheme.velocities]
    mirrors = [mirrored(velocities, [axis for axis in range(3) if bits >> axis & 1]) for bits in range(8)]
    packed = [f"0x{bytes(images)[::-1].hex()}" for images in zip(*mirrors, strict=True)]
    flags = {
        "SINGLE_SHELL": len(shells) == 1,
        "AXIS_LATTICE": shells == [1],
        "DAMPED": variant.damped,
        "WALLS": variant.walls,
        "LAYERS": variant.layers,
        "OBSTACLES": variant.kind_bytes > 0,
    }
    ratios = [[_ratio(r, variant.dtype) for r in _shell(scheme, speed)] for speed in range(4)]
    return "\n".join(
        [
            f"typedef {C_TYPES[variant.dtype]} real;",
            f"typedef {KIND_TYPES[variant.kind_bytes or 1]} Kind;",
            f"constexpr int Q = {len(velocities)}, DIMENSIONS = {scheme.dimension};",
            *(f"constexpr bool {name} = {str(value).lower()};" for name, value in flags.items()),
            f"#define VELOCITIES {_braced(velocities)}",
            f"#define MIRRORS {_braced(packed)}",
            f"#define SHELLS {_braced(ratios)}",
        ]
    )


def _stored(velocity: Velocity, axes: tuple[int, ...]) -> Velocity:
    return tuple(velocity[axes.index(axis)] if axis in axes else 0 for axis in range(3))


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
        mass, energy = (mass + energy * speed if speed else Fraction(0)), Fraction(0)
    return 2 * mass, 2 * energy, 2 * scheme.weights[q] * scheme.b / scheme.rho0 * bool(speed)


def _ratio(value: Fraction, dtype: str) -> list[str]:
    high = float(np.dtype(dtype).type(value))
    low = float(np.dtype(dtype).type(value - Fraction(high)))
    return [repr(part) + ("f" if dtype == "float32" else "") for part in (high, low)]


def _braced(table: object) -> str:
    return "{" + ", ".join(map(_braced, table)) + "}" if isinstance(table, list | tuple) else str(table)


@dataclass(frozen=True)
class Parameter:
    name: str
    c_type: str
    is_pointer: bool


@cache
def signatures(source: str) -> dict[str, list[Parameter]]:
    """The parameters of each kernel, read from the source so that no launch can disagree with it."""
    text = source.replace("\\\n", " ")
    groups = dict(re.findall(r"^#define (\w+_PARAMETERS) (.*)$", text, re.MULTILINE))

    def parse(declarations: str) -> list[Parameter]:
        found = []
        for declaration in map(str.strip, declarations.split(",")):
            if declaration in groups:
                found += parse(groups[declaration])
            else:
                *_, c_type, name = declaration.replace("*", " ").split()
                found.append(Parameter(name, c_type, "*" in declaration))
        return found

    return {name: parse(text) for name, text in re.findall(r"^KERNEL (\w+)\(([^)]*)\)", text, re.MULTILINE)}
