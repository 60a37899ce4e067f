"""The result file, its lock, and what becomes of an earlier result."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_bits, case, datasets, run

import sgmpi
from sgmpi.output.storage import lock
from sgmpi.output.storage.hdf5 import open_alone


def test_the_layout_opens_in_xarray_and_its_case_runs_again():
    result = run("bump_on_tail", chaos__order=1, output={"particles": 7, "snapshots": [0, 0.3, 1]})
    with xr.open_datatree(result.path, engine="h5netcdf") as tree:
        assert (tree.attrs["format_version"], tree.attrs["complete"]) == (3, 1)
        for name, dimensions in {
            "nodes/beam_speed": ("node",),
            "history/total_energy": ("time", "node"),
            "history/mass_variance": ("time",),
            "profiles/field": ("time", "node", "x"),
            "profiles/density_sobol_total": ("input", "time", "x"),
            "phase_space/f_variance": ("time", "x", "v"),
            "particles/v": ("time", "particle", "mode"),
        }.items():
            assert tree[name].dims == dimensions
        assert tree["nodes/weight"].sum() == pytest.approx(1)
        assert tree["particles/x"].sel(time=0.3).shape == (7, 8)
        assert tree["particles/count"].sum() == 7
    Path("again.toml").write_text(result.attrs["case"])
    assert_same_bits(sgmpi.run("again.toml").path, result.path)


@pytest.mark.parametrize("nodes", [6, 9])
def test_particle_coefficients_are_orthonormal_and_at_whole_steps(nodes):
    result = run(
        base={"particles.count": 1000, "output.particles": 10, "time.end": 2, "chaos.nodes": nodes},
        plasma=[{"density": 1, "drift": "100*alpha", "temperature": 0}],
        domain__x=[3, 4],
        field__solver="none",
    )
    v = np.tile([10, 10 / 12**0.5, 0, 0, 0, 0], (10, 1))
    x = 2 * v + np.outer(3.0005 + np.arange(10) / 10, np.eye(6)[0])
    np.testing.assert_allclose(result.particles.v[-1], v, atol=1e-12)
    np.testing.assert_allclose(result.particles.x[-1], x, atol=1e-11)


@pytest.mark.parametrize("nodes", [6, 8])
@pytest.mark.parametrize(
    "collisions", [{}, {"frequency": 9, "scheme": "classic"}, {"frequency": 9}]
)
def test_output_cadence_changes_no_bit(collisions, nodes):
    often, seldom = (
        datasets(
            run(collisions=collisions, chaos__nodes=nodes, output=output | {"particles": 50}).path
        )
        for output in ({"snapshots": [0, 0.1, 0.5, 1]}, {"snapshots": [1], "history_every": 0.7})
    )
    for name in (
        "history/field_norm",
        "profiles/temperature",
        "phase_space/f_variance",
        "particles/v",
    ):
        assert np.array_equal(often[name][-1], seldom[name][-1])


def test_earlier_results_are_moved_aside_unless_overwritten():
    for seed in range(3):
        run(particles__seed=seed)
    sgmpi.run(case(particles__seed=3), overwrite=True)
    names = {"landau_linear.1.h5": 0, "landau_linear.2.h5": 1, "landau_linear.h5": 3}
    assert {path.name for path in Path().iterdir()} == set(names)
    for name, seed in names.items():
        assert f"seed = {seed}" in sgmpi.open_result(name).attrs["case"]


def test_a_running_result_can_be_plotted_and_holds_off_a_second_run(cli, monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.2)
    with sgmpi.Simulation(case(), "one.h5") as simulation:
        for _ in range(3):
            simulation.step()
        simulation.checkpoint()
        so_far = sgmpi.open_result("one.h5")
        assert (so_far.complete, len(so_far.history.time), len(so_far.profiles.time)) == (
            False,
            4,
            1,
        )
        cli("plot", "one.h5", "-o", "live.png")
        assert "another run" in cli("landau_linear", "-o", "one.h5", "--overwrite", status=2)
        with open_alone("one.h5"):
            assert Path("live.png").exists()
        while simulation.running:
            simulation.step()
    assert_same_bits("one.h5", run().path)


def test_a_claim_from_another_machine_lapses_and_a_replaced_run_stops():
    claim = Path("one.h5.lock")
    claim.write_text("elsewhere 1 abc")
    os.utime(claim, (0, time.time() - 2 * lock.PATIENCE))
    with (
        pytest.raises(sgmpi.RunError, match="another run"),
        sgmpi.Simulation(case(), "one.h5") as simulation,
    ):
        claim.write_text("elsewhere 2 def")
        simulation.checkpoint()
    assert claim.read_text() == "elsewhere 2 def"


def test_files_need_no_locks():
    import fcntl

    with sgmpi.Simulation(case(), "one.h5") as simulation, Path("one.h5").open("rb") as reader:
        fcntl.flock(reader, fcntl.LOCK_EX)  # any lock that HDF5 asked for would now be refused
        while simulation.running:
            simulation.step()
        assert sgmpi.open_result("one.h5").complete


def test_other_files_are_refused_by_name():
    Path("text.h5").write_text("hello")
    with open_alone(run().path, "r+") as file:
        file.attrs["format_version"] = 99
    for name, cause in (
        ("text.h5", "not an sgmpi"),
        ("gone.h5", "No such"),
        ("landau_linear.h5", "later"),
    ):
        with pytest.raises(sgmpi.InputError, match=f"{name}.*{cause}"):
            sgmpi.open_result(name)
