import pytest

from gpulbm.analysis.verification import checks_for
from gpulbm.lattice.catalog import VELOCITY_SETS


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("lattice", VELOCITY_SETS)
@pytest.mark.long(but=["*-D3Q7-float32", "*-D3Q19-float32"])
def test_every_kernel_agrees_with_numpy(lattice, dtype, compiled):
    for check in checks_for(lattice, dtype):
        assert check.difference(compiled) <= check.tolerance, check.name
