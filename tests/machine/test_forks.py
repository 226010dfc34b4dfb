"""Workers that are forked after their parent has run."""

import sys

from helpers import command

SCRIPT = """
import multiprocessing, sys, gpulbm

def start(backend):
    sim = gpulbm.Simulation(gpulbm.Grid((48, 48, 48), 0.05), "D3Q7", backend=backend)
    sim.initialize(pressure=gpulbm.GaussPulse((1, 1, 1), half_width=0.2))
    return sim

def job(backend):
    try:
        sim = start(backend) if backend else inherited
    except gpulbm.BackendError as error:
        return str(error)
    sim.run(steps=10)
    return sim.device, sim.field("pressure").tobytes() == wanted

inherited, first = start(sys.argv[1]), start(sys.argv[1])
first.run(steps=10)
wanted = first.field("pressure").tobytes()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(job, sys.argv[2:]).get(60), job(sys.argv[1]), sep="\\n")
"""


def forked(parent, *workers):
    """A line for each worker, and one for the parent afterwards. "" goes on with the parent's simulation."""
    result = command(SCRIPT, parent, *workers, prefix=[sys.executable, "-c"], OMP_NUM_THREADS="2")
    return result.stdout.splitlines()


def test_a_worker_gets_the_same_bits_on_one_thread():
    new, inherited, parent = forked("cpu", "cpu", "")
    assert new.endswith("1 thread', True)")
    assert inherited.endswith("True)")
    assert parent.endswith("2 threads', True)")


def test_cuda_in_a_worker_is_refused_with_the_mend(standin):
    named, auto, parent = forked("cuda", "cuda", "auto")
    assert "forked" in named and "spawn" in named
    assert "thread" in auto
    assert parent == "('Stand-in GPU', True)"
