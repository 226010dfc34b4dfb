"""Assembles one source text from `kernels/` and a header of constants, and reads its kernels' parameters."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpulbm.files import shipped_folder
from gpulbm.formulations.contract import Variant

KERNELS = shipped_folder("kernels")

PLATFORM = {"cuda": "device.cuh", "cpu": "host/platform.hpp"}
BEFORE_FORMULATION = ("contract.cuh", "arrays.cuh", "walls.cuh")
AFTER_FORMULATION = ("fields.cuh", "taps.cuh", "totals.cuh", "series.cuh")
LAST = {"cuda": ("totals.cu",), "cpu": ("host/sweep.hpp", "host/totals.hpp")}
C_TYPES = {
    "float32": "float",
    "float64": "double",
    "uint8": "unsigned char",
    "uint16": "unsigned short",
    "uint32": "unsigned int",
}
PLAIN_TYPES: dict[str, np.dtype] = {
    "int": np.dtype("int32"),
    "Index": np.dtype("int64"),
    "double": np.dtype("float64"),
}


@dataclass(frozen=True)
class Parameter:
    name: str
    dtype: np.dtype
    is_pointer: bool


@cache
def assemble(variant: Variant, target: str) -> str:
    files = [*BEFORE_FORMULATION, *variant.files(target), *AFTER_FORMULATION, *LAST[target]]
    return joined(target, variant.types, variant.constants(), files)


def joined(target: str, types: Mapping[str, np.dtype], constants: Iterable[str], files: Iterable[str]) -> str:
    """One text with no includes: CuPy's cache would not notice a changed header."""
    lines = [f"typedef {C_TYPES[dtype.name]} {name};" for name, dtype in types.items()]
    lines += constants
    for name in (PLATFORM[target], *files):
        lines += [f'#line 1 "{name}"', (KERNELS / name).read_text(encoding="utf-8")]
    return "\n".join(lines)


@cache
def signatures(source: str) -> dict[str, list[Parameter]]:
    """The parameters of each kernel, read from the source so that no launch can disagree with it."""
    text = _with_flags_applied(source.replace("\\\n", " "))
    groups = dict(re.findall(r"^#define (\w+_PARAMETERS)(.*)$", text, re.MULTILINE))
    types = dict(PLAIN_TYPES)
    for dtype, c_type in C_TYPES.items():
        types |= dict.fromkeys(re.findall(rf"^typedef {c_type} (\w+);", text, re.MULTILINE), np.dtype(dtype))

    def expanded(declarations: str) -> str:
        return re.sub(r"\w+_PARAMETERS", lambda group: expanded(groups[group[0]]), declarations)

    def parse(declaration: str) -> Parameter:
        *_, c_type, name = declaration.replace("*", " ").split()
        return Parameter(name, types[c_type], is_pointer="*" in declaration)

    kernels = re.findall(r"^KERNEL (\w+)\(([^)]*)\)", text, re.MULTILINE)
    return {name: list(map(parse, expanded(declarations).split(","))) for name, declarations in kernels}


def _with_flags_applied(text: str) -> str:
    """Keeps the branch of each `#if FLAG` that the header chooses. They do not nest."""
    flags = dict(re.findall(r"^#define (\w+) ([01])$", text, re.MULTILINE))

    def chosen(block: re.Match[str]) -> str:
        if_set, _, if_not = block[2].partition("#else\n")
        return if_set if flags[block[1]] == "1" else if_not

    return re.sub(r"^#if ([A-Z_]+)\n(.*?)^#endif", chosen, text, flags=re.MULTILINE | re.DOTALL)
