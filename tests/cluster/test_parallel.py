"""Real ranks, under a real launcher."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_bits, box, case, launch, loaded, long, script

import sgmpi
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.launcher import launched_ranks

pytestmark = pytest.mark.usefixtures("with_mpi")

KEPT = {"particles.count": 21_001, "time.end": 0.5, "output": {"particles": "all"}}
FASTEST = {"particles.precision": "single", "output": {"history_field": "interpolated"}}
CASES = {
    "collisionless": ("two_stream_linear", {"particles.loading": "random"}),
    "modal": (
        "bump_on_tail",
        {"chaos": {"order": 2, "basis": "total-degree"}, "collisions.frequency": 1},
    ),
    "classic": ("sod_interface", {"time.end": 0.05, "particles.shape": "quartic"}),
    "second-order": (
        "sod_interface",
        {"time.end": 0.05, "collisions": {"frequency": 99}, "domain.velocity_dimensions": 3},
    ),
    "fluid": ("sod_temperature", {"time.end": 0.05, "model": "euler-poisson", "chaos.order": 1}),
    # The ranks share the solves of these two, and the writing of their profiles.
    "plane": (
        "two_stream_2d",
        {
            "domain": box(128, 112),
            "particles.delta_f": False,
            "chaos": {"order": 1, "nodes": 5},
            "field.solver": "petsc",
        },
    ),
    "box": (
        "landau_3d",
        {
            "domain": box(16, 16, 16, walls="z"),
            "field": {"solver": "petsc", "potential": "T*sin(x/2)"},
            "collisions.frequency": 3,
            "particles.delta_f": False,
            "chaos.order": 1,
            "plasma.density": "1 + 0.1*cos(z/2)",
            "time.end": 0.3,
        },
    ),
    # It is fading when it is stopped.
    "delta-f": (
        "landau_nonlinear",
        {"particles.delta_f": True, "particles.replicas": 3, "uncertain.alpha.low": 0.1},
    ),
    "replicas": ("blast_2d", {"particles.replicas": 2, "domain.cells": 6, "time.end": 0.02}),
    "species": (
        "buneman",
        {
            "domain": box(32, walls="x", sides=["2*ratio"]),
            "field": {"magnetic": [1, 0, "ratio/9"], "electric": [0, "sin(x - t)"]},
            "field.potential": [0, "sin(3*t)"],
            "plasma[1].distribution": "exp(-speed*ratio/25)",
            "collisions.frequency": 1,
            "chaos": {"order": 1, "nodes": 3},
        },
    ),
    "uncertain-box": (
        "electron_sheet_2d",
        {
            "domain.x": [0, "4*B"],
            "domain.cells": 64,
            "domain.velocity_dimensions": 3,
            "field.potential": "sin(t)*y",
            "field.electric": [0, "t"],
            "field.solver": "petsc",
        },
    ),
    "landau": (
        "buneman",
        {
            "domain": box(32, walls="x", sides=["2*ratio"]),
            "collisions": {"operator": "landau", "frequency": "ratio/25"},
            "chaos.order": 1,
        },
    ),
    "landau-in-a-box": (
        "two_stream_2d",
        {
            "domain": box(6, 5, walls="xy"),
            "collisions": {"operator": "landau", "frequency": 1, "exponent": -1},
            "particles.delta_f": False,
            "chaos": {"order": 1, "nodes": 3},
        },
    ),
    "regression": (
        "bump_on_tail",
        {"chaos": {"design": "regression"}, "collisions.frequency": 1, "particles.replicas": 2},
    ),
    "sorted": ("two_stream_2d", {"domain": box(200, 170), "chaos.order": 1, "output": {}}),
    "rare": ("two_stream_nonlinear", {"collisions.frequency": 0.2}),
    "rare-in-a-box": ("blast_2d", {"collisions.frequency": 0.5, "time.end": 0.03}),
    "dougherty": ("landau_linear", {"collisions": {"operator": "dougherty", "frequency": 2}}),
    "fastest": ("landau_nonlinear", {**FASTEST, "collisions.frequency": 1}),
    "fastest-sorted": ("two_stream_2d", {**FASTEST, "domain": box(200, 170), "chaos.order": 1}),
    "fastest-colliding": ("blast_2d", {**FASTEST, "domain.cells": 100, "time.end": 0.03}),
    "sorted-rare": (
        "blast_2d",
        {"domain.cells": 100, "collisions.frequency": 0.5, "time.end": 0.03, "output": {}},
    ),
    "idle-in-a-box": (
        "landau_2d",
        {"particles.count": 200, "domain.cells": 64, "uncertain.T.order": 0},
    ),
    "idle-ranks": ("landau_linear", {"particles.count": 10, "domain.cells": 2}),
}
RUN_ALL = """
import sys, sgmpi
from sgmpi.output.storage import hdf5
if sys.argv[1] == "in-turn":
    hdf5.is_parallel = lambda: False
for name in sys.argv[2:]:
    sgmpi.run(name + ".toml", name + ".many.h5")
"""


@pytest.mark.parametrize(
    ("ranks", "writing", "names"),
    [
        (
            2,
            "together",
            ["collisionless", "modal", "plane", "box", "delta-f", "replicas", "regression"],
        ),
        (3, "in-turn", ["modal", "idle-ranks", "fluid", "species", "uncertain-box", "landau"]),
        (3, "together", ["modal", "sorted", "rare", "fastest"]),
        long(2, "together", list(CASES)),
        long(3, "together", list(CASES)),
        long(3, "in-turn", list(CASES)),
    ],
)
def test_the_same_bits_on_any_rank_count(with_parallel_hdf5, with_petsc, ranks, writing, names):
    for name in names:
        Path(f"{name}.toml").write_text(case(CASES[name][0], KEPT | CASES[name][1]).toml)
    script(RUN_ALL, writing, *names, ranks=ranks)
    for name in names:
        assert_same_bits(sgmpi.run(f"{name}.toml").path, f"{name}.many.h5")
    attrs = sgmpi.open_result("modal.many.h5").attrs
    assert attrs["ranks"] == ranks
    assert attrs["field_solver"].startswith("PETSc")
    assert ("parallel" if writing == "together" else "ranks write in turn") in attrs["hdf5"]


@pytest.mark.parametrize(
    "name",
    [
        "delta-f",
        "landau",
        long("landau-in-a-box"),
        long("dougherty"),
        long("species"),
        long("uncertain-box"),
        long("replicas"),
        "regression",
        long("sorted"),
        long("rare"),
        long("fastest"),
        long("fastest-sorted"),
        long("fastest-colliding"),
        long("plane"),
        long("box"),
    ],
)
def test_a_run_resumes_on_another_rank_count(with_parallel_hdf5, with_petsc, name):
    of = case(CASES[name][0], KEPT | CASES[name][1])
    Path("case.toml").write_text(of.toml)
    with sgmpi.Simulation(of, "run.h5") as simulation:
        simulation.step()
        simulation.stop()
        simulation.step()
    assert "at step 2" in launch("case.toml", "-o", "run.h5", "--resume", ranks=2)[0]
    assert_same_bits("run.h5", sgmpi.run(of, "whole.h5").path)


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
