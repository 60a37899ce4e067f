"""Real ranks, under a real launcher."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_bits, by_hand, case, launch, loaded, long, script
from parallel_cases import CASES, parallel_case

import sgmpi
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.launcher import launched_ranks

pytestmark = pytest.mark.usefixtures("with_mpi")

RUN_ALL = """
import sys, sgmpi
from sgmpi.output.restart import rows
from sgmpi.output.storage import hdf5
rows.ROUND_BYTES = 200_000  # Even these small checkpoints then take several rounds.
if sys.argv[1] == "in-turn":
    hdf5.is_parallel = lambda: False
for name in sys.argv[2:]:
    sgmpi.run(name + ".toml", name + ".many.h5", resume=True)
"""


@pytest.mark.parametrize(
    ("ranks", "groups", "writing", "names"),
    [
        (2, 1, "together", ["collisionless", "modal", "plane", "box", "delta-f", "driven-plane"]),
        (3, 1, "in-turn", ["idle-ranks", "fluid", "species", "uncertain-box", "two-planes"]),
        (3, 2, "together", ["sorted", "rare", "fastest", "regression", "landau", "walled-box"]),
        (3, 1, "together", ["sheath", "open-plane", "discharge"]),
        by_hand(3, 1, "together", list(CASES)),
        long(3, 2, "in-turn", list(CASES)),
        by_hand(3, 3, "together", list(CASES)),
    ],
)
def test_the_same_bits_on_any_grid(with_parallel_hdf5, with_petsc, ranks, groups, writing, names):
    for name in names:
        Path(f"{name}.toml").write_text(parallel_case(name, ranks, groups).toml)
    script(RUN_ALL, writing, *names, ranks=ranks)
    for name in names:
        alone = sgmpi.run(f"{name}.toml", resume=True)
        assert_same_bits(alone.path, f"{name}.many.h5")
        if not alone.settings.open:  # There the particles' order follows the ranks.
            assert_same_bits(f"{name}.checkpoint.h5", f"{name}.many.checkpoint.h5")
        attrs = sgmpi.open_result(f"{name}.many.h5").attrs
        assert (attrs["ranks"], attrs["groups"]) == (ranks, alone.settings.parallel.groups)
        assert attrs["field_solver"] == alone.attrs["field_solver"]
        assert ("parallel" if writing == "together" else "ranks write in turn") in attrs["hdf5"]


STOP_ALL = """
import sys, sgmpi
for name in sys.argv[1:]:
    with sgmpi.Simulation(name + ".toml", name + ".many.h5") as simulation:
        simulation.step()
        simulation.stop()
        simulation.step()
"""


@pytest.mark.parametrize(
    "names",
    [
        ["landau"],
        ["delta-f", "regression", "driven-plane"],
        long(
            [
                *("landau-in-a-box", "dougherty", "species", "uncertain-box", "replicas", "sorted"),
                *("rare", "fastest", "fastest-sorted", "fastest-colliding", "plane", "box"),
                *("open-box", "open-sorted", "discharge-plane"),
            ]
        ),
    ],
    ids=lambda names: names[0],
)
def test_a_run_resumes_on_another_grid(with_parallel_hdf5, with_petsc, names):
    for name in names:
        Path(f"{name}.toml").write_text(parallel_case(name, ranks=3, groups=2).toml)
    script(STOP_ALL, *names, ranks=3)
    for name in names:
        assert not sgmpi.open_result(f"{name}.many.h5").complete
        Path(f"{name}.toml").write_text(parallel_case(name).toml)
    script(RUN_ALL, "together", *names, ranks=2)
    for name in names:
        resumed = sgmpi.open_result(f"{name}.many.h5").attrs
        assert resumed["steps_timed"] == resumed["steps_done"] - 2
        assert_same_bits(f"{name}.many.h5", sgmpi.run(f"{name}.toml").path)


STOP_MIDWAY = """
import sys, sgmpi
from sgmpi.particles.open_run import upkeep
even_out, loads = upkeep.even_out, []
def watched(store, comm):
    loads.append(comm.gather(int(store.counts.sum())))
    even_out(store, comm)
upkeep.even_out, upkeep._MOST_LOAD, upkeep._FEW = watched, 1.002, 0  # It is then done often.
for name in sys.argv[1:]:
    with sgmpi.Simulation(name + ".toml", name + ".many.h5") as simulation:
        for _ in range(48):
            simulation.step()
        simulation.stop()
        simulation.step()
print(len(loads))
"""


def test_an_open_run_resumes_while_it_is_thinned_and_evened_out(with_parallel_hdf5, with_petsc):
    names = ["sheath", "open-plane", "discharge"]
    for name in names:
        Path(f"{name}.toml").write_text(parallel_case(name, ranks=3, groups=2).toml)
    out, _ = script(STOP_MIDWAY, *names, ranks=3)
    assert max(map(int, out.split())) > 0
    before = {name: sgmpi.open_result(f"{name}.many.h5").history.thinnings[-1] for name in names}
    for name in names:
        Path(f"{name}.toml").write_text(parallel_case(name).toml)
    script(RUN_ALL, "together", *names, ranks=2)
    later = []
    for name in names:
        alone = sgmpi.run(f"{name}.toml")
        assert before[name].max() > 0
        later.append(alone.history.thinnings[-1].max() > before[name].max())
        assert_same_bits(f"{name}.many.h5", alone.path)
    assert any(later)


def test_an_open_runs_ranks_stay_within_a_fifth_of_an_even_load():
    """A beam leaves from one end, and the ranks were given it from left to right."""
    text = """
import sgmpi
from sgmpi.particles.open_run.traffic import Traffic
receive, worst = Traffic.receive, [0]
def watched(self):
    receive(self)
    worst.append(abs(self.loads / self.loads.mean() - 1).max())
Traffic.receive = watched
sgmpi.run(sgmpi.load_case("pierce", {"source.density": 0.2, "time.end": 6, "chaos.order": 1}))
assert 0.1 < max(worst) < 0.2, max(worst)
"""
    script(text, ranks=3)


def test_the_command_prints_once_and_compiles_once(tmp_path):
    env = {"SGMPI_CACHE": str(tmp_path / "cache"), "PYTHONPROFILEIMPORTTIME": "1"}
    out, imports = launch("landau_linear", "--set=particles.count=1e4", ranks=2, env=env)
    assert [out.count(text) for text in ("back ends", "conservation", "step 200 of 200")] == [
        1,
        1,
        1,
    ]
    assert "\x1b" not in out
    assert len(re.findall(r"\| +numba$", imports, re.MULTILINE)) == 1  # The other rank needs none.


@pytest.mark.parametrize(
    "words", [["--set=domain.cell=1"], ["--ouput=x"], ["-o", "no/such/folder.h5"]]
)
def test_bad_input_is_reported_once(words):
    out, err = launch("landau_linear", *words, ranks=2, status=2)
    assert (out + err).count("sgmpi: ") == 1
    assert "Traceback" not in err
    assert not list(Path().iterdir())


def test_an_error_on_one_rank_ends_them_all():
    text = """
import sys
from sgmpi.cli import main
from sgmpi.particles.kinetic import Kinetic
advance = Kinetic.advance
Kinetic.advance = lambda self, step, *rest: advance(self, step + 0 // (self.comm.rank - 1), *rest)
sys.exit(main(["landau_linear", "--set=particles.count=1e4"]))
"""
    _, err = script(text, ranks=2, status=1)
    assert "rank 1 of 2 failed" in err
    assert "ZeroDivisionError" in err


def test_each_communicator_runs_its_own_case():
    text = """
import sgmpi
from mpi4py import MPI
half = MPI.COMM_WORLD.rank % 2
changes = {"particles.count": 2e4, "time.end": 1, "particles.seed": half}
case = sgmpi.load_case("landau_linear", changes)
sgmpi.run(case, f"{half}.h5", comm=MPI.COMM_WORLD.Split(half))
"""
    script(text, ranks=3)
    for half in 0, 1:
        assert sgmpi.open_result(f"{half}.h5").attrs["ranks"] == 2 - half
        assert_same_bits(f"{half}.h5", sgmpi.run(case(particles__seed=half)).path)


def test_a_launcher_that_mpi_does_not_see_is_refused(cli, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "8")  # one process in a larger allocation is fine
    assert launched_ranks() is None
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    assert "started 8 processes" in cli("landau_linear", status=2)
    assert "FAULT" in cli("doctor", status=1)


def test_a_collisionless_step_makes_one_allreduce(monkeypatch):
    model, sizes, requests = loaded(case()), [], np.array([1.0, 0.0])
    monkeypatch.setattr(
        Communicator, "sum", lambda _, values: sizes.append(values.size) or 2 * values
    )
    model.comm.size = 2  # One rank alone has nothing to sum.
    model.comm.sum_with_next(requests)
    model.advance(0, False)
    assert len(sizes) == 1
    assert list(requests) == [2, 0]


def test_each_rank_has_one_blas_thread_unless_told_otherwise(monkeypatch):
    for name in "OMP", "OPENBLAS", "MKL", "BLIS":
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    text = (
        "import os, sgmpi.cli; sgmpi.cli.main(['cases']); print(os.getenv('OPENBLAS_NUM_THREADS'))"
    )
    assert script(text)[0].endswith("\n1\n")
    assert script(text, env={"OMP_NUM_THREADS": "4"})[0].endswith("\nNone\n")


def test_doctor_under_a_launcher(with_parallel_hdf5, with_petsc):
    out, _ = launch("doctor", ranks=2)
    assert "it started 2 ranks" in out
    assert "from 2 rank(s) read back right" in out
    assert "solved a trial system" in out
    assert not list(Path().iterdir())


def test_a_scaling_study_and_gathering_it_again(cli):
    small = "--set=particles.count=2e4", "--set=time.end=1"
    assert "weak scaling" in launch("scaling", "--weak", "--ranks", 1, 2, *small)[0]
    cli("scaling", "scaling/weak-2.h5", "scaling/weak-1.h5", "-o", "again")
    table = np.genfromtxt("again/scaling.csv", delimiter=",", names=True)
    assert list(table["particles"]) == [20_000, 40_000]
    assert table["efficiency"] == pytest.approx(table["seconds"][0] / table["seconds"])
    assert Path("again/scaling.png").exists()
    assert "time.step differs" in cli(
        "scaling", "scaling/weak-1.h5", sgmpi.run(case(time__step=0.2)).path, status=2
    )
