"""A result is its own run's, however its file is used meanwhile."""

import copy
import errno
import os
import pickle
import resource
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from helpers import assert_same_bits, case, datasets, run
from hypothesis import given, settings
from hypothesis import strategies as st

import sgmpi
from sgmpi.analysis.reading.datasets import _OnDisk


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
    assert early.warnings == ["the run is incomplete: it has reached t = 0.1 of 1"]
    assert early.verdict.noise.startswith("at t = 0 ")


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


@pytest.fixture(scope="module")
def snapshots(tmp_path_factory):
    """A result with 11 snapshots of 6 nodes and 12 cells, and its density as h5py reads it."""
    of = case(domain__cells=12, output__snapshot_every=0.1)
    path = sgmpi.run(of, tmp_path_factory.mktemp("lazy") / "run.h5").path
    density = datasets(path)["profiles/density"]
    return path, xr.DataArray(density, dims=("time", "node", "x"))


def unread_profiles(path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sgmpi.analysis.reading.datasets._SMALL_BYTES", 0)
        patch.setattr("sgmpi.analysis.reading.result_file._SMALL_BYTES", 0)
        return sgmpi.open_result(path).profiles


@pytest.fixture(scope="module")
def unread(snapshots):
    """The density, which stays unread since tests take only copies and selections of it."""
    return unread_profiles(snapshots[0]).density


def test_a_large_dataset_looks_like_a_small_one(snapshots):
    large, small = unread_profiles(snapshots[0]), sgmpi.open_result(snapshots[0]).profiles
    assert list(large) == list(small)
    assert large.identical(small)


@pytest.mark.parametrize(
    "view",
    [lambda d: d, lambda d: d[::-2], lambda d: d.T, lambda d: d.isel(time=[3, 1], x=[0, 5])],
    ids=["whole", "slice", "transposed", "lists"],
)
def test_a_copy_of_a_large_dataset_can_be_changed_by_itself(snapshots, unread, view):
    expected = view(snapshots[1]).values
    first = view(unread).copy()
    first[0] = 0
    second = first.copy()
    first[[1]] = -1
    assert not first[0].any() and (first[1] == -1).all()
    assert np.array_equal(second[1:], expected[1:])
    assert np.array_equal(view(unread).copy(), expected)


def indices(size):
    """Any way to index an axis: a number, a slice, a list, a mask, or points."""
    ends = st.none() | st.integers(-size - 2, size + 2)
    ways = [st.builds(slice, ends, ends, st.sampled_from([None, 2, -1, -3]))]
    if size:
        place = st.integers(-size, size - 1)
        points = st.lists(place, min_size=3, max_size=3)
        ways += [
            place,
            st.lists(place, max_size=5).map(lambda places: np.array(places, int)),
            st.lists(st.booleans(), min_size=size, max_size=size).map(np.array),
            points.map(lambda places: xr.DataArray(places, dims="point")),
        ]
    return st.one_of(ways)


@settings(max_examples=100)
@given(data=st.data(), most_reads=st.sampled_from([1, 1024]))
def test_any_selection_of_a_large_dataset_is_that_of_an_array(snapshots, unread, data, most_reads):
    ours, expected = xr.DataArray(unread.variable.copy()), snapshots[1]
    for _ in range(2):
        sizes = {name: size for name, size in expected.sizes.items() if name != "point"}
        key = data.draw(
            st.fixed_dictionaries({}, optional={k: indices(n) for k, n in sizes.items()})
        )
        ours, expected = ours.isel(key), expected.isel(key)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sgmpi.analysis.reading.datasets._MOST_READS", most_reads)
        assert ours.variable.equals(expected.variable)


def test_empty_slices_that_step_backwards_select_nothing(unread):
    assert unread[-12::-1].values.shape == unread[0:5:-1].values.shape == (0, 6, 12)
    assert unread[1::-3][-1:-1].values.shape == (0, 6, 12)


def test_a_list_of_indices_reads_only_those(unread, monkeypatch):
    read, sizes = _OnDisk._read, []
    monkeypatch.setattr(_OnDisk, "_read", lambda *a: sizes.append((v := read(*a)).size) or v)
    unread.isel(time=[0, -1]).load()
    unread.isel(time=[-1, 0], x=[0, 11]).load()
    assert sizes == [2 * 6 * 12, 2 * 6 * 2]
    with pytest.raises(IndexError):
        unread.variable[11].load()


def test_a_pickled_selection_leaves_the_rest_of_the_file_behind(snapshots, unread):
    pickled = pickle.dumps(unread[3])
    assert len(pickled) < snapshots[0].stat().st_size / 20
    restored = pickle.loads(pickled)
    restored[0] = 0
    assert np.array_equal(restored[1:], snapshots[1][3, 1:])


def test_a_system_that_refuses_long_reads_or_cuts_them_short(snapshots, monkeypatch):
    plain = os.preadv

    def limited(descriptor, buffers, position):
        if len(buffers[0]) > 1000:  # as macOS does from 2 GiB on
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        return plain(descriptor, [buffers[0][:333]], position)

    monkeypatch.setattr("sgmpi.analysis.reading.result_file._LONGEST_READ", 1000)
    monkeypatch.setattr(os, "preadv", limited)
    assert np.array_equal(unread_profiles(snapshots[0]).density, snapshots[1])


def test_threads_share_a_file_on_a_system_without_preadv(snapshots, unread, monkeypatch):
    monkeypatch.delattr(os, "preadv")
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(lambda row: unread[row].values, range(11)))
    assert np.array_equal(rows, snapshots[1])
