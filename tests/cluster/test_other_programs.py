"""sgmpi among other programs: a user's own MPI and PETSc code, MPI-IO, SLURM and numba."""

import errno
import fcntl
import os
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import assert_same_bits, case, script

import sgmpi
from sgmpi.cluster import slurm
from sgmpi.cluster.launcher import launched_ranks
from sgmpi.output.storage import parallel_writing
from sgmpi.particles.kernels.jit import cache_folder

SMALL = """
import os, sgmpi
from mpi4py import MPI
world = MPI.COMM_WORLD
case = sgmpi.load_case("landau_linear", {"particles.count": 2e4, "time.end": 1})
"""


@pytest.mark.parametrize("runs_on", ["world", "MPI.COMM_SELF"])
def test_a_user_s_own_petsc_stays_parallel(with_mpi, with_petsc, runs_on):
    text = f"""{SMALL}
result = sgmpi.run(case, f"{{{runs_on}.bcast(world.rank)}}.h5", comm={runs_on})
assert result.attrs["field_solver"].startswith("PETSc")
from petsc4py import PETSc
vector = PETSc.Vec().createMPI(10)
vector.set(1)
assert (PETSc.COMM_WORLD.size, vector.getLocalSize(), vector.sum()) == (2, 5, 10)
"""
    assert script(text, ranks=2) == ("", "")


def test_ranks_write_in_turn_where_mpi_io_fails_and_leave_the_user_s_messages(with_parallel_hdf5):
    paths = {"colon": "ufs:a/12:30.h5", "long": f"{'a' * 150}/{'b' * 150}.h5", "SGMPI_IO": "c/c.h5"}
    for path in paths.values():
        Path(path).parent.mkdir()
    text = f"""{SMALL}
sent = [world.isend(tag, dest=1, tag=tag) for tag in (0, 7) if world.rank == 0]
for why, path in {paths}.items():
    os.environ["SGMPI_IO"] = "in-turn" if why == "SGMPI_IO" else "auto"
    sgmpi.run(case, path, resume=True)
if world.rank == 1:
    assert [world.recv(source=0, tag=tag) for tag in (0, 7)] == [0, 7]
MPI.Request.waitall(sent)

os.environ["SGMPI_IO"] = "auto"
import h5py, xarray
with sgmpi.Simulation(case, "held.h5") as simulation:
    held = xarray.open_datatree("held.h5", engine="h5netcdf")
    while simulation.running:
        simulation.step()

plain = h5py.File
def without_mpi_io(*arguments, driver=None, **options):
    if driver:
        raise OSError("MPI_File_open failed")
    return plain(*arguments, **options)
h5py.File = without_mpi_io
with sgmpi.Simulation(case, "refused.h5") as simulation:
    while simulation.running:
        simulation.step()

def with_old_hdf5(*arguments, locking=None, **options):
    if locking is not None:
        raise ValueError("this HDF5 has no options for locking")
    return plain(*arguments, **options)
h5py.File = with_old_hdf5
sgmpi.run(case, "unforeseen.h5")
h5py.version.hdf5_version_tuple = (1, 10, 5)
sgmpi.run(case, "old.h5")
"""
    script(text, ranks=2)
    alone = sgmpi.run(case(), f"{'a' * 150}/{'d' * 150}:.h5").path
    for why, path in paths.items():
        assert why in sgmpi.open_result(path).attrs["hdf5"].partition("in turn: ")[2]
    assert "in turn: HDF5 is too old" in sgmpi.open_result("old.h5").attrs["hdf5"]
    for path in *paths.values(), "held.h5", "refused.h5", "unforeseen.h5", "old.h5":
        assert_same_bits(path, alone)


def test_mpi_io_is_kept_from_nfs_and_from_file_systems_without_locks(
    with_parallel_hdf5, monkeypatch
):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "")

    path, mount = Path("run.h5").absolute(), SimpleNamespace(mountpoint="/", fstype="ext4")
    mounts = [mount, SimpleNamespace(mountpoint=f"{path.parent}x", fstype="nfs4")]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts)
    assert parallel_writing._obstacle(path, 2) is None
    assert parallel_writing._obstacle(path, 1)
    monkeypatch.setattr(fcntl, "lockf", refuse)
    assert "locks" in parallel_writing._obstacle(path, 2)
    mounts[1].mountpoint = str(path.parent)
    assert "NFS" in parallel_writing._obstacle(path, 2)
    monkeypatch.setenv("SGMPI_IO", "mpi-io")
    assert parallel_writing._obstacle(path, 2) is None
    monkeypatch.setenv("SGMPI_IO", "serial")
    with pytest.raises(sgmpi.InputError, match="SGMPI_IO: expected one of auto, mpi-io, in-turn"):
        sgmpi.run(case())


@pytest.mark.parametrize(
    ("terminal", "more", "ranks"),
    [
        ("/dev/pts/0", {}, None),
        (None, {}, 8),
        ("/dev/pts/0", {"SLURM_PROCID": "3"}, 8),
        ("/dev/pts/0", {"SLURM_TASK_PID": "own"}, 8),
    ],
)
def test_only_the_interactive_shell_itself_escapes_the_launcher_check(
    terminal, more, ranks, monkeypatch
):
    monkeypatch.setattr("psutil.Process.terminal", lambda _: terminal)
    for name, value in ({"SLURM_PTY_PORT": "1", "SLURM_STEP_NUM_TASKS": "8"} | more).items():
        monkeypatch.setenv(name, value.replace("own", str(os.getpid())))
    assert launched_ranks() == ranks


@pytest.fixture
def squeue(monkeypatch):
    """Sets the time left that SLURM would report. It answers only for one task of an array."""
    program = Path("squeue").absolute()
    monkeypatch.setenv("PATH", f"{program.parent}:{os.environ['PATH']}")
    for name, value in ("JOB", "7"), ("ARRAY_JOB", "7"), ("ARRAY_TASK", "2"):
        monkeypatch.setenv(f"SLURM_{name}_ID", value)

    def answer(left):
        program.write_text(f'#!/bin/sh\n[ "$3" = 7_2 ] && echo {left}\n')
        program.chmod(0o755)

    return answer


@pytest.mark.parametrize("left", ["1-02:03:04", "UNLIMITED", "0:00"])
def test_slurm_is_asked_again_before_a_stop_and_a_stop_is_not_silent(left, squeue, monkeypatch):
    squeue(left)
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time())))
    if left != "0:00":
        assert sgmpi.run(case()).complete
        return
    with pytest.warns(RuntimeWarning, match="stopped at t = 0.1 for the SLURM job's time limit"):
        assert "incomplete" in sgmpi.run(case()).warnings[0]


def test_an_end_that_is_long_past_is_stale(squeue, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) - 600))
    squeue("1-02:03:04")
    assert slurm.projected_seconds_left() == 93_784
    squeue("")
    assert slurm.projected_seconds_left() == float("inf")


def stand_in(name, body):
    Path(name).write_text(f"#!/bin/sh\n{body}\n")
    Path(name).chmod(0o755)


def job(template, *words, **variables):
    """Run a template with programs that only say how they were called."""
    stand_in("srun", 'echo srun "$@"; exit ${STATUS:-0}')
    stand_in("scontrol", 'echo scontrol "$@"')
    env = {
        "PATH": f"{Path.cwd()}:{os.environ['PATH']}",
        "SGMPI_PYTHON": "true",
        "SLURM_JOB_ID": "7",
    }
    command = ["bash", template, *words]
    return subprocess.run(
        command, env=env | variables, capture_output=True, text=True, timeout=60
    ).stdout


def test_an_array_s_task_requeues_itself_alone(root):
    array = {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "2"}
    printed = job(root / "jobs/run.sbatch", "a.toml", "-o", "{task}.h5", STATUS="75", **array)
    assert "a.toml -o 2.h5 --resume" in printed
    assert printed.endswith("scontrol requeue 7_2\n")
    assert job(root / "jobs/run.sbatch", "a.toml", STATUS="75").endswith("scontrol requeue 7\n")


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_a_scaling_step_takes_no_more_nodes_than_it_needs(root, kind):
    allocation = {"SLURM_NTASKS": "12", "SLURM_JOB_NUM_NODES": "3"}
    steps = job(root / f"jobs/{kind}-scaling.sbatch", "a.toml", **allocation).splitlines()
    for step, (nodes, ranks) in zip(steps, [(1, 1), (1, 2), (1, 4), (2, 8), (3, 12)], strict=True):
        assert f"block,Pack --nodes {nodes} -n {ranks} " in step


def test_each_kind_of_processor_has_its_own_kernel_cache(monkeypatch):
    monkeypatch.setenv("SGMPI_CACHE", "cache")
    folders = {cache_folder.__wrapped__()}
    for name, value in ("NUMBA_CPU_NAME", "other"), ("NUMBA_CPU_FEATURES", "-avx2"):
        monkeypatch.setenv(name, value)
        folders.add(cache_folder.__wrapped__())
    assert len(folders) == 3
