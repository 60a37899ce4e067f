"""A result is its own run's, however its file is used meanwhile."""

import copy
import errno
import os
import pickle
import resource
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from helpers import assert_same_bits, case, run

import sgmpi


@pytest.fixture(params=["in memory", "held open"])
def _either_way(request, monkeypatch):
    if request.param == "held open":
        monkeypatch.setattr("sgmpi.analysis.reading.result_file._SMALL_BYTES", 0)


def second_moment(result):
    f = result.phase_space.f_mean[0]
    return float((f * f.v**2).sum() / f.sum())


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("overwrite", [False, True])
def test_each_of_three_runs_to_one_path_keeps_its_own_data(overwrite):
    results = [
        sgmpi.run(case(plasma__temperature=t, time__end=0), overwrite=overwrite) for t in (1, 4, 9)
    ]
    Path("landau_linear.h5").unlink()
    results += [pickle.loads(pickle.dumps(results[0])), copy.deepcopy(results[1])]
    assert list(map(second_moment, results)) == pytest.approx([1, 4, 9, 1, 4], rel=0.01)
    assert [float(each.profiles.temperature_mean.mean()) for each in results] == pytest.approx(
        [1, 4, 9, 1, 4], rel=0.02
    )
    assert pickle.loads(pickle.dumps(results[2])).profiles.equals(results[2].profiles)


@pytest.mark.usefixtures("_either_way")
def test_a_running_result_stays_as_it_was_when_opened():
    with sgmpi.Simulation(case(), "run.h5") as simulation:
        simulation.step()
        simulation.checkpoint()
        early = sgmpi.open_result("run.h5")
        while simulation.running:
            simulation.step()
    assert (len(early.history.time), len(early.profiles.time), early.complete) == (2, 1, False)
    incomplete, noise = early.warnings
    assert incomplete == "the run is incomplete: it has reached t = 0.1 of 1"
    assert noise.startswith("noise: at t = 0 ")


def test_a_large_result_is_read_on_first_use_and_knows_if_it_is_copied_over():
    large = {"time.end": 0, "output.velocity_cells": 10_000}
    path, other = (sgmpi.run(case(base=large, particles__count=n), f"{n}.h5").path for n in (9, 8))
    before = psutil.Process().io_counters().read_chars
    result = sgmpi.open_result(path)
    assert len(result.history.time) == 1
    assert psutil.Process().io_counters().read_chars - before < path.stat().st_size / 10
    shutil.copy(other, path)
    with pytest.raises(sgmpi.InputError, match="overwritten after it was opened"):
        _ = result.phase_space


def test_many_open_results_leave_descriptors_to_spare(monkeypatch):
    path, limits = run(time__end=0).path, resource.getrlimit(resource.RLIMIT_NOFILE)
    monkeypatch.setattr("sgmpi.analysis.reading.result_file._SMALL_BYTES", 0)
    before = psutil.Process().num_fds()
    resource.setrlimit(resource.RLIMIT_NOFILE, (2 * before + 20, limits[1]))
    try:
        results = [sgmpi.open_result(path) for _ in range(before + 40)]
        assert results[-1].history.equals(results[0].history)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    del results
    assert psutil.Process().num_fds() <= before


def test_a_file_that_xarray_holds_opens_resumes_and_goes_on():
    of = case(output__snapshots=[0, 0.5, 1])
    with (
        sgmpi.Simulation(of, "run.h5") as simulation,
        xr.open_datatree("run.h5", engine="h5netcdf"),
    ):
        for _ in range(6):
            simulation.step()
        simulation.checkpoint()
        assert len(sgmpi.open_result("run.h5").history.time) == 7
    with (
        xr.open_datatree("run.h5", engine="h5netcdf"),
        xr.open_datatree("run.checkpoint.h5", engine="h5netcdf", phony_dims="sort"),
    ):
        assert sgmpi.run(of, "run.h5", resume=True).attrs["steps_timed"] == 4
    with xr.open_datatree("run.h5", engine="h5netcdf") as tree:
        assert sgmpi.run(of, "run.h5", resume=True).attrs["steps_timed"] == 4
        assert np.isfinite(tree["history/field_norm"]).all()
    assert not Path("run.1.h5").exists()
    assert_same_bits("run.h5", sgmpi.run(of, "whole.h5").path)


@pytest.mark.parametrize("number", [errno.EACCES, errno.EIO, errno.EMFILE])
@pytest.mark.parametrize("name", ["run.h5", "run.checkpoint.h5"])
def test_what_the_system_withholds_is_not_damage(name, number, monkeypatch):
    sgmpi.run(case(), "run.h5", resume=name != "run.h5")
    before, plain_open = sorted(Path().iterdir()), Path.open

    def refusing(path, *arguments, **options):
        if path.name == name:
            raise OSError(number, os.strerror(number))
        return plain_open(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", refusing)
    with pytest.raises(sgmpi.InputError, match=f"{name}: cannot be read: {os.strerror(number)}"):
        sgmpi.run(case(time__end=2), "run.h5", resume=True)
    assert sorted(Path().iterdir()) == before
