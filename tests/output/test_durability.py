"""Space is claimed for a file before it is filled, and it is on the disk before it is published."""

import errno
import os
import sys
from pathlib import Path

import pytest
from helpers import assert_same_bits, case, script

import sgmpi
from sgmpi.output.storage import paths

SIZE = 2**22
IN_TURN = {"SGMPI_IO": "in-turn"}


@pytest.fixture
def hollow():
    """A file that has a length but no blocks, as HDF5 leaves one that it has laid out."""
    path = Path("hollow")
    with path.open("wb") as file:
        file.truncate(SIZE)
    return path


def answers(monkeypatch, *numbers):
    """Let the file system give these error numbers, and return the list of those still to come."""
    left = list(numbers)
    monkeypatch.setattr(paths, "_fallocate", lambda *_: left.pop(0))
    return left


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has fallocate")
def test_space_is_claimed_without_the_call_that_glibc_emulates(hollow, monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", lambda *_: pytest.fail("glibc may emulate this"))
    with hollow.open("rb") as file:
        assert paths._fallocate(file.fileno(), SIZE) == errno.EBADF
    with Path("trial").open("wb") as file:
        if paths._fallocate(file.fileno(), 1) == errno.EOPNOTSUPP:
            pytest.skip("this file system cannot reserve space")
    paths.reserve(hollow)
    assert hollow.stat().st_blocks * 512 >= hollow.stat().st_size == SIZE


def test_a_file_system_that_cannot_reserve_is_left_alone(hollow, monkeypatch):
    before = hollow.stat().st_blocks
    left = answers(monkeypatch, errno.EOPNOTSUPP)
    paths.reserve(hollow)
    assert (left, hollow.stat().st_blocks) == ([], before)


def test_a_quota_is_reported_even_after_a_signal(hollow, monkeypatch):
    answers(monkeypatch, errno.EINTR, errno.EDQUOT)
    with pytest.raises(sgmpi.RunError, match=r"(?i)hollow: .*quota"), paths.writing(hollow):
        paths.reserve(hollow)


WATCHED = """
import os, sgmpi
from sgmpi.cluster.launcher import launched_rank
def note(event):
    with open("events", "a") as events:
        events.write(f"{launched_rank()} {event}\\n")
def fsync(descriptor, fsync=os.fsync):
    fsync(descriptor)
    for name in "run.h5", "run.h5.partial":
        if os.path.exists(name) and os.path.samestat(os.fstat(descriptor), os.stat(name)):
            note(f"synced {name}")
def replace(old, new, replace=os.replace):
    note(f"published {os.path.basename(new)}")
    replace(old, new)
os.fsync, os.replace = fsync, replace
with sgmpi.Simulation("case.toml", "run.h5") as simulation:
    simulation.checkpoint()
"""


def test_ranks_that_write_in_turn_sync_before_a_checkpoint_is_published(with_mpi):
    Path("case.toml").write_text(case().toml)
    script(WATCHED, ranks=3, env=IN_TURN)
    events = Path("events").read_text().splitlines()
    between = events[
        events.index("0 published run.h5") : events.index("0 published run.checkpoint.h5")
    ]
    # A resumed run needs the snapshots in the result too.
    names = "run.h5", "run.h5.partial"
    assert {f"{rank} synced {name}" for rank in range(3) for name in names} <= set(between)


OVER_QUOTA = """
import errno, os, pathlib, sys, sgmpi
from sgmpi.cluster.launcher import launched_rank
from sgmpi.output.restart import rows
def refuse(*_):
    raise OSError(errno.EDQUOT, "")
try:
    with sgmpi.Simulation("case.toml", "run.h5") as simulation:
        simulation.step()
        if launched_rank() == 1 and sys.argv[1] == "write":
            rows._checksums = refuse
        elif launched_rank() == 1:
            os.fsync = refuse
        simulation.step()
except sgmpi.RunError as error:
    pathlib.Path(f"error-{launched_rank()}").write_text(str(error))
"""


@pytest.mark.parametrize("failing", ["write", "sync"])
def test_a_quota_on_one_rank_stops_all_and_leaves_the_last_checkpoint(failing, with_mpi):
    of = case(checkpoint__every="0s")
    Path("case.toml").write_text(of.toml)
    script(OVER_QUOTA, failing, ranks=3, env=IN_TURN)
    assert all("quota" in Path(f"error-{rank}").read_text().lower() for rank in range(3))
    with sgmpi.Simulation(of, "run.h5", resume=True) as simulation:
        assert simulation.steps_done == 1
        while simulation.running:
            simulation.step()
    assert_same_bits("run.h5", sgmpi.run(of, "whole.h5").path)
