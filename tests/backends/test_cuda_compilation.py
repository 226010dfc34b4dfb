"""Every kernel variant through CuPy's real NVRTC, and what the compiled code says."""

from itertools import cycle

import pytest

from bench.device_code import ARCHITECTURES, compile_source, machine_instructions, occupancy, variants
from bench.sectors import sector_ratios
from gpulbm.backends.compiled.arguments import scaling_source
from gpulbm.backends.compiled.source import assemble, signatures
from gpulbm.backends.cuda.device import TRIAL
from gpulbm.backends.cuda.launch import block_candidates
from gpulbm.formulations.populations.variant import PopulationsVariant
from gpulbm.lattice.catalog import VELOCITY_SETS, find_scheme

D3Q7 = PopulationsVariant(find_scheme("D3Q7"))


def check_compiled(variant, architecture):
    source = assemble(variant, "cuda")
    kernels, binary = compile_source(source, architecture)
    assert kernels.keys() == signatures(source).keys()
    for name, kernel in kernels.items():
        where = f"{name} on sm_{architecture}: {variant}"
        sent = [64 if p.is_pointer else 8 * p.dtype.itemsize for p in signatures(source)[name]]
        assert kernel.parameter_bits == sent, where
        assert (kernel.spill_bytes, kernel.stack_bytes) == (0, 0), where
        if name.startswith("step"):
            assert kernel.count(r"(div|rem)\.") == 0, where
        if variant.dtype == "float32" and name != "sum_totals":
            assert kernel.count(r"\S*\.f64") == 0, where
    return kernels, binary


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("lattice", VELOCITY_SETS)
def test_every_variant_compiles_cleanly(lattice, dtype):
    """The architectures take turns. `bench/kernel_report.py --all-variants` builds each for all."""
    first = VELOCITY_SETS.index(lattice) + 4 * (dtype == "float64")
    turns = cycle(ARCHITECTURES[first % 8 :] + ARCHITECTURES[: first % 8])
    for variant, architecture in zip(variants(lattice, dtype), turns, strict=False):
        check_compiled(variant, architecture)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_the_d3q7_step_moves_six_values_each_way_at_full_occupancy(architecture):
    assert "trial" in compile_source(TRIAL, architecture)[0]
    assert "scale_values" in compile_source(scaling_source("cuda"), architecture)[0]
    check_compiled(PopulationsVariant(D3Q7.scheme, walls=True, layers=True, kind_bytes=1), architecture)
    kernels, binary = check_compiled(D3Q7, architecture)
    for name in ("step_even", "step_odd"):
        step = kernels[name]
        assert (step.count(r"ld\.global"), step.count(r"st\.global")) == (6, 6)
        for x, y, z in block_candidates((301, 301, 301)):
            assert occupancy(step.registers, x * y * z, architecture) == 1
        if architecture >= 75:
            assert sum(word.startswith("LDG") for word in machine_instructions(binary)[name]) == 6


@pytest.mark.parametrize("cells", [256, 301])
def test_a_step_touches_few_more_sectors_than_it_must(cells):
    assert all(1 <= ratio <= 1.1 for ratios in sector_ratios(cells).values() for ratio in ratios)


def test_a_fault_in_the_source_shows():
    source = assemble(D3Q7, "cuda")
    with pytest.raises(RuntimeError, match="int64_t"):
        compile_source(source.replace("typedef long long Index", "typedef int64_t Index"), 80)
    kernels, _ = compile_source(source.replace("out[q] = even - g", "out[q] = 1.1 * even - g"), 80)
    assert kernels["step_even"].count(r"\S*\.f64") > 0
