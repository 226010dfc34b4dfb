"""One run across ranks, under a real mpiexec."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import psutil
import pytest
from helpers import GPULBM, ROOT, assert_same_results, command, json_of, wait_for, write_case

from gpulbm.io import load_case, run_case

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
pytestmark = pytest.mark.filterwarnings("ignore:.*ranks share")


def on_ranks(count, program=GPULBM):
    return [MPIEXEC, "-n", str(count), *program]


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_the_bits_of_one_process(ranks, backend):
    script = on_ranks(ranks, [sys.executable, ROOT / "tests" / "machine" / "ranks_script.py"])
    assert command(backend, prefix=script).stdout == "26 scenes agree\n"


def test_halos_may_go_straight_from_device_memory(standin):
    script = on_ranks(2, [sys.executable, ROOT / "tests" / "machine" / "ranks_script.py"])
    assert command("cuda", "direct", prefix=script).stdout == "26 scenes agree\n"


def test_a_checkpoint_from_two_ranks_resumes_on_three_and_on_one(backend, tmp_path):
    case = write_case(tmp_path, ('"cpu"', f'"{backend}"'))
    run_case(case, tmp_path / "alone")
    assert json_of("run", case, "--out", tmp_path / "three", "--steps", 23, prefix=on_ranks(2))["ranks"] == 2
    shutil.copytree(tmp_path / "three", tmp_path / "one")
    command("run", case, "--out", tmp_path / "three", "--resume", prefix=on_ranks(3))
    run_case(case, tmp_path / "one", resume=True)
    for name in ("three", "one"):
        assert_same_results(tmp_path / name, tmp_path / "alone", probe_tolerance=1e-6)
        assert sorted(os.listdir(tmp_path / name)) == sorted(os.listdir(tmp_path / "alone"))


def test_pulse_and_bench_run_on_ranks(tmp_path):
    found = json_of("pulse", "--cells", 40, "--plot", tmp_path / "pulse.png", prefix=on_ranks(3))
    assert (found["ranks"], found["error"]["density"]) == (3, pytest.approx(2.312e-3, rel=0.01))
    assert (tmp_path / "pulse.png").exists()
    assert (
        json_of("bench", "--cells", 20, "--repeats", 1, "--seconds", 0.01, prefix=on_ranks(2))["ranks"] == 2
    )


@pytest.mark.parametrize(("gpus", "taken"), [(4, "0 1 2"), (2, "0 1 0"), (1, "0 0 0")])
def test_ranks_take_gpus_by_their_rank_on_the_node(gpus, taken, standin):
    script = (
        "import gpulbm; from mpi4py.MPI import COMM_WORLD as comm\n"
        "sim = gpulbm.Simulation(gpulbm.Grid(9, 1), 'D1Q3', comm=comm); sim.run(steps=2)\n"
        "ids = comm.gather(sim._device.gpu.id); ids and print(*ids)"
    )
    result = command(script, prefix=on_ranks(3, [sys.executable, "-c"]), STANDIN_GPUS=str(gpus))
    assert (result.stdout.strip(), "ranks share" in result.stderr) == (taken, gpus < 3)


def test_a_rank_that_is_shown_one_gpu_of_its_own_does_not_warn(standin):
    script = (
        "import cupy, gpulbm; from mpi4py.MPI import COMM_WORLD as comm\n"
        "cupy.cuda.Device.pci_bus_id = f'0000:{comm.rank}'\n"
        "gpulbm.Simulation(gpulbm.Grid(9, 1), 'D1Q3', backend='cuda', comm=comm).run(steps=2)"
    )
    assert command(script, prefix=on_ranks(2, [sys.executable, "-c"]), STANDIN_GPUS="1").stderr == ""


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("pulse", "--cells", 2), "only 2 planes"),
        (("pulse", "--tau", 0.4), "unstable"),
        (("info",), "one process"),
    ],
)
def test_bad_input_is_reported_once(arguments, words):
    assert command(*arguments, prefix=on_ranks(3), status=2).stderr.count(words) == 1


def test_without_mpi4py_no_copies_run(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ModuleNotFoundError('No module named mpi4py')")
    result = command("pulse", prefix=on_ranks(2), status=2, PYTHONPATH=str(tmp_path))
    assert (result.stdout, result.stderr.count("`mpi` extra")) == ("", 1)
    assert json_of("pulse", "--cells", 8, PYTHONPATH=str(tmp_path))["ranks"] == 1


def test_an_error_on_one_rank_ends_all(tmp_path):
    script = (
        "from mpi4py.MPI import COMM_WORLD as comm\n"
        "from gpulbm.backends.cpu.backend import CpuBackend; from gpulbm.cli.main import main\n"
        "def fail(*_): raise MemoryError('No room.')\n"
        "if comm.rank == 1: CpuBackend._swap = fail\n"
        "main()"
    )
    case, out = write_case(tmp_path), tmp_path / "out"
    run_case(load_case(case, steps=23), out)
    result = command(
        "run", case, "--out", out, "--resume", prefix=on_ranks(3, [sys.executable, "-c", script]), status=1
    )
    assert result.stderr.count("Rank 1: Error: Out of memory") == 1
    assert run_case(case, out, resume=True)["first_step"] == 23


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_signal_to_one_rank_ends_all_and_the_checkpoint_is_good(number, tmp_path):
    case, out = write_case(tmp_path, ("steps = 60", "steps = 1000000")), tmp_path / "out"
    with subprocess.Popen(
        [*on_ranks(2), "run", case, "--out", out], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_for((out / "checkpoint.h5").exists, process)
            ranks = [
                p for p in psutil.Process(process.pid).children(recursive=True) if "gpulbm" in p.cmdline()
            ]
            ranks[-1].send_signal(number)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.terminate()
    assert process.returncode != 0
    assert not psutil.wait_procs(ranks, timeout=30)[1]
    assert errors.count("Add --resume") == (number == signal.SIGTERM)
    with h5py.File(out / "checkpoint.h5") as file:
        longer = load_case(case, steps=int(file.attrs["steps"]) + 9)
    run_case(longer, out, resume=True)
    run_case(longer, tmp_path / "alone")
    assert_same_results(out, tmp_path / "alone", probe_tolerance=1e-6)
