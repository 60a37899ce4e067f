"""A run that is stopped, killed or extended ends with the bits of an unbroken one."""

import os
import shutil
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_same_bits, case, kill, launch, long, started

import sgmpi
from sgmpi.output.storage.hdf5 import open_alone

KINDS = {
    "collisionless": {},
    "modal": {"chaos.nodes": 8, "collisions": {"frequency": 3, "scheme": "classic"}},
    "walls": {
        "domain.boundary": "reflecting",
        "domain.velocity_dimensions": 3,
        "collisions.frequency": 50,
    },
    "fluid": {"model": "euler-poisson"},
}
OUTPUT = {"particles.count": 5000, "time.end": 1, "output": {"particles": 9, "history_every": 0.3}}
NEWEST, PREVIOUS = Path("run.checkpoint.h5"), Path("run.checkpoint.previous.h5")


def stop_at(of, *steps):
    for step in steps:
        with sgmpi.Simulation(of, "run.h5", resume=True) as simulation:
            while simulation.running:
                if simulation.steps_done == step - 1:
                    simulation.stop()
                simulation.step()
        assert simulation.steps_done == step


def assert_resumes(of):
    assert_same_bits(sgmpi.run(of, "run.h5", resume=True).path, sgmpi.run(of, "whole.h5").path)


@pytest.mark.parametrize("kind", KINDS)
def test_resuming_and_extending_give_the_unbroken_run(kind, monkeypatch):
    monkeypatch.setattr(
        "sgmpi.output.storage.hdf5.PIECE_BYTES", 100
    )  # so that every transfer is split
    of = case(base=OUTPUT | KINDS[kind])
    stop_at(of, 1, 5)
    assert_resumes(of)
    assert_resumes(case(base=OUTPUT | KINDS[kind], time__end=1.5, title="longer"))
    assert not Path("run.1.h5").exists()


def test_resuming_a_finished_run_does_nothing():
    sgmpi.run(case(), "run.h5")
    before = Path("run.h5").read_bytes()
    assert sgmpi.run(case(), "run.h5", resume=True).path.read_bytes() == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constants.k": 0.4}, "constants.k was 0.5 and is now 0.4"),
        ({"plasma.temperature": 2}, r"plasma\[0\].temperature"),
        ({"particles.seed": 1}, "particles.seed"),
        ({"time.end": 0.3}, "time.end"),
        ({"output.snapshots": [0, 0.2]}, "output.snapshots"),
    ],
)
def test_a_changed_setting_is_refused_by_name(changes, message):
    stop_at(case(base=OUTPUT), 5)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(sgmpi.InputError, match=message):
        sgmpi.run(case(base=OUTPUT | changes), "run.h5", resume=True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def change_the_step(path):
    with open_alone(path, "r+") as file:
        file.attrs["step"] = 4


@pytest.mark.parametrize(
    "damage", [flip_a_bit, change_the_step, Path.unlink, lambda path: os.truncate(path, 9000)]
)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(damage):
    of = case(base=OUTPUT)
    stop_at(of, 2, 6)
    damage(NEWEST)
    stop_at(of, 3)
    assert_resumes(of)


def test_with_every_checkpoint_damaged_nothing_is_thrown_away():
    stop_at(case(), 2, 6)
    flip_a_bit(NEWEST)
    flip_a_bit(PREVIOUS)
    with pytest.raises(sgmpi.InputError, match="every checkpoint is damaged"):
        sgmpi.run(case(), "run.h5", resume=True)
    sgmpi.run(case(), "run.h5")
    assert Path("run.1.checkpoint.previous.h5").exists()
    assert not NEWEST.exists()


def test_a_full_disk_leaves_the_result_and_the_last_checkpoint(monkeypatch):
    of = case(base=OUTPUT, checkpoint__every="0s")
    with (
        monkeypatch.context() as patch,
        pytest.raises(sgmpi.RunError, match="No space left"),
        sgmpi.Simulation(of, "run.h5") as simulation,
    ):
        for _ in range(3):
            simulation.step()
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
        simulation.step()
    result = sgmpi.open_result("run.h5")
    assert (result.complete, float(result.history.time[-1])) == (False, 0.3)
    assert_resumes(of)


@pytest.mark.parametrize("limit", ["stop_after", "slurm"])
def test_a_run_stops_before_its_wall_time(limit, cli, monkeypatch):
    words = ["landau_linear", "-o", "run.h5", "--set=particles.count=1e4", "--set=time.end=1e4"]
    if limit == "slurm":
        monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 2))
    else:
        words += ["--set=checkpoint.stop_after=1s"]
    assert "--resume goes on" in cli(*words, status=75)
    assert NEWEST.exists()


def wait_for(path, process):
    deadline = time.monotonic() + 100
    while not path.exists():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("number", "how"),
    [
        (signal.SIGTERM, {}),
        (signal.SIGINT, {}),
        (signal.SIGUSR1, {"ranks": 2}),
        (signal.SIGINT, {"program": ("-m", "sgmpi.cluster.launcher", "2")}),  # as tools/run
    ],
)
def test_a_signal_gives_a_checkpoint_and_status_75(with_mpi, number, how):
    with started(
        "landau_linear", "-o", "run.h5", "--set=particles.count=1e5", "--set=time.end=1e4", **how
    ) as process:
        wait_for(Path("run.h5"), process)
        process.send_signal(number)
        printed = process.communicate(timeout=60)
    assert process.returncode == 75, printed
    with open_alone(NEWEST) as file:
        assert file.attrs["step"] == sgmpi.open_result("run.h5").attrs["steps_done"]


KILLED = [
    ("landau_linear", {"collisions.frequency": 5}),
    ("two_stream_2d", {"domain.cells": 24, "particles.replicas": 2, "chaos.order": 1}),
    ("bump_on_tail", {"chaos": {"design": "regression", "order": 1}, "collisions.frequency": 1}),
    ("electron_sheet_2d", {"domain.cells": 184, "chaos.order": 1}),  # which is sorted
    (
        "ion_acoustic",
        {"particles.delta_f": False, "collisions": {"operator": "landau", "frequency": 1}},
    ),
    ("driven_wave", {}),
    ("blast_2d", {"domain.cells": 12, "collisions": {"operator": "dougherty", "frequency": 9}}),
    ("landau_dispersion", {"plasma.distribution": "(1 + v^2/5)^(-4)", "field.magnetic": [0, 1, 1]}),
]


@pytest.mark.parametrize(
    "trial",
    range(int(os.environ["SGMPI_KILLS"])) if "SGMPI_KILLS" in os.environ else [0, long(1), long(2)],
)
def test_a_kill_at_any_moment_loses_nothing(with_mpi, trial):
    """With a checkpoint at every step, most kills land inside one."""
    name, changes = KILLED[trial % len(KILLED)]
    steps = {"time.step": 0.02, "time.end": 3, "output": {"snapshot_every": 0.2, "particles": 100}}
    of = case(name, steps | changes, particles__count=3e4, checkpoint__every="0s")
    Path("case.toml").write_text(of.toml)
    ranks = 1 + trial % 3
    groups, later_groups = (
        f"--set=parallel.groups={min(1 + (trial + shift) % 4, of.most_groups)}" for shift in (0, 1)
    )
    with started("case.toml", "-o", "run.h5", groups, ranks=ranks) as process:
        wait_for(Path("run.h5"), process)
        time.sleep(np.random.default_rng(trial).uniform(0, 0.7))
        kill(process)
    print("during a checkpoint" if Path("run.h5.partial").exists() else "between checkpoints")
    left = sgmpi.open_result("run.h5")
    assert not left.complete
    assert np.isfinite(left.history.field_norm).all()
    words = "case.toml", "-o", "run.h5", "--resume", "--set=checkpoint.every=never", later_groups
    launch(*words, ranks=1 + ranks % 3)
    assert_same_bits(
        "run.h5", sgmpi.run(case("case.toml", {}, checkpoint__every="never"), "whole.h5").path
    )


def test_a_case_in_si_hears_of_its_times_in_seconds(cli, monkeypatch):
    def in_si(**changes):
        units = {"density": 1e16, "temperature": 2}
        times = {"step": "2e-11*second", "end": "2e-10*second"}
        return case(base={"particles.count": 5000, "units": units, "time": times}, **changes)

    monkeypatch.setenv("SGMPI_PROGRESS", "lines")
    Path("case.toml").write_text(in_si().toml)
    assert "step  5 of 10, t = 1e-10 s," in cli("case.toml", "-o", "run.h5", "--resume")
    refusals = {
        "has reached t = 2e-10 s;": {"time__end": "1e-10*second"},
        "time.step was 2e-11 s and is now 1e-11 s": {"time__step": "1e-11*second"},
        "and is now 0 m to 0.002 m": {"domain__x": [0, "0.002*metre"]},
        "written at t = 6e-11 s,": {
            "time__end": "4e-10*second",
            "output__snapshots": [0, "6e-11*second"],
        },
    }
    for message, changes in refusals.items():
        with pytest.raises(sgmpi.InputError, match=message):
            sgmpi.run(in_si(**changes), "run.h5", resume=True)
