"""Time averages, against closed forms and the snapshots of every step."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_bits, box, case, gas, hydrogen, launch, long, posed, uniform
from scipy import stats

import sgmpi

TWO = {"a": uniform(0.1, 0.3), "T": uniform(1, 2)}


def plasma(**keys):
    keys = {"chaos.order": 1, "time.end": 4, "output.average": [1, 4], "cells": 16, **keys}
    parts = gas("1 + a*cos(x/2)", "T", species="e"), gas(1, 0.5, 0.1, species="ion")
    return posed(*parts, species=hydrogen(4), uncertain=TWO, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"particles.precision": "single", "domain": box(8, 6, walls="y")},
        {"collisions.frequency": 1, "chaos.nodes": 3, "output.history_field": "interpolated"},
        long({"particles.delta_f": True, "field.magnetic": [0, 0.3, 0.5]}),
    ],
)
def test_an_average_is_that_of_all_snapshots_and_leaves_the_run_alone(keys):
    keys = {"output.snapshot_every": 0.1, "output.average_every": 0.1, **keys}
    result = sgmpi.run(plasma(**keys, output__phases={"period": 1, "bins": 5}))
    window = result.profiles.sel(time=slice(1, 4))

    def mean(values):
        return values.integrate("time") / 3

    def check(name, expected):
        np.testing.assert_allclose(result.average[name], expected, rtol=1e-9, atol=1e-12)

    for name in "ion/density", "potential", "field", "charge_density":
        check(name, mean(window[name]))
    density = window["ion/density"]
    count = result.settings.domain.velocity_dimensions
    velocity = [window[f"ion/velocity{end}"] for end in ("", "_y", "_z")[:count]]
    drift = [mean(density * each) / mean(density) for each in velocity]
    check("ion/velocity", drift[0])
    stirring = 4 * sum((v - u) ** 2 for v, u in zip(velocity, drift, strict=True)) / count
    check("ion/temperature", mean(density * (window["ion/temperature"] + stirring)) / mean(density))
    second = window.potential.isel(time=[2, 3, 12, 13, 22, 23]).mean("time")
    np.testing.assert_allclose(result.phases.potential.sel(phase=0.3, method="nearest"), second)
    assert result.phases["e/density_sobol_total"].dims[:3] == ("input", "phase", "x")

    del keys["output.average_every"]
    without = sgmpi.run(plasma(**keys, **{"output.average": None}))
    assert result.history.identical(without.history)


def test_the_power_is_the_rate_at_which_a_species_gains_energy():
    keys = {"field.electric": "0.2*sin(t)", "output.average_every": 0.1, "particles.count": 1e5}
    result = sgmpi.run(plasma(**keys, cells=64))
    for species in "e", "ion":
        energy = result.history[f"{species}/kinetic_energy"]
        gain = (energy.sel(time=4) - energy.sel(time=1)) / 3
        power = result.average[f"{species}/power"].mean("x") * 4 * np.pi
        np.testing.assert_allclose(power, gain, rtol=0.02, atol=3e-4)


@pytest.mark.parametrize("keys", [{}, {"particles.precision": "single"}, {"chaos.nodes": 3}])
def test_a_maxwellians_energies_have_a_gamma_law(keys):
    keys = {"output.energy": [0, 6], "output.energy_cells": 30, "chaos.order": 1, **keys}
    of = posed(
        gas(0.3, "T", species="ion"),
        gas(0.7, "T", species="ion"),
        species={"ion": {"charge": 1, "mass": 9}},
        uncertain={"T": uniform(1, 1.2)},
        field__solver="none",
        domain__velocity_dimensions=3,
        time__end=1,
        output__average=[0, 1],
        **keys,
    )
    result = sgmpi.run(of)
    below = stats.gamma(1.5, scale=result.nodes.T.values[:, None]).cdf(np.linspace(0, 6, 31))
    found = result.average["ion/energy_distribution"]
    np.testing.assert_allclose(found, np.diff(below) / 0.2 / below[:, -1:], atol=0.015)
    np.testing.assert_allclose(found.sum("ion/energy") * 0.2, 1)
    np.testing.assert_allclose(result.average["ion/energy_outside"], 1 - below[:, -1], atol=2e-3)
    assert any("fall outside the energy distribution, 0 to 6" in line for line in result.warnings)
    law = result.statistics("average/ion/energy_distribution", at={"energy": 1.1})
    assert float(law.mean) == pytest.approx(float(result.nodes.weight @ found[:, 5]))


def test_no_drive_aliases():
    """Evenly spaced samples would give 1 at several of these frequencies."""
    window = case(time__end=1000, output__average=[0, 1000]).averaging
    steps, weights = window.samples(0)
    assert window.stride > 5
    assert weights.sum() == window.steps
    spectrum = np.fft.rfft(np.bincount(steps, weights), 2**17) / window.steps
    assert abs(spectrum[200:]).max() < 4.5 / len(steps) ** 0.5


@pytest.mark.parametrize("period", ["1.6", "P"])
def test_the_phases_follow_a_drive_whose_period_may_be_uncertain(period):
    of = posed(
        gas(),
        cells=4,
        uncertain={"P": uniform(1.5, 1.9)},
        chaos__order=2,
        particles__count=500,
        field={"solver": "none", "electric": f"cos(2*pi*t/{period})"},
        time={"step": 0.02, "end": 160},
        output={"average": [0, 160], "phases": {"period": period, "bins": 8}},
    )
    assert of.averaging.stride > 5
    result = sgmpi.run(of)
    periods = result.nodes.P if period == "P" else 1.6
    flux = (result.phases.velocity * result.phases.density).mean("x") / periods * 2 * np.pi
    expected = np.sin(2 * np.pi * flux.phase) * np.sinc(1 / 8)
    assert abs(flux - flux.mean("phase") - expected).max() < 0.1
    assert not any("drifting" in line for line in result.warnings)


@pytest.mark.parametrize("model", ["kinetic", "euler-poisson"])
def test_the_summary_tells_a_plasma_that_drifts_from_one_that_has_settled(model, cli):
    for name, density, drifting in ("moving", "1 + 0.5*cos(x/2)", True), ("even", 1, False):
        keys = {"model": model, "time.end": 30, "field.solver": "none"}
        of = posed(gas(density, 1e-4, 0.05), cells=16, output__average=[0, 30], **keys)
        Path(f"{name}.toml").write_text(of.toml)
        summary = cli(f"{name}.toml")
        assert ("still drifting in the window" in summary) == drifting
        assert ("no drift of over 2%" in summary) != drifting
    with pytest.warns(RuntimeWarning, match="still drifting"):
        sgmpi.open_result("moving.h5").statistics("average/density", at={"x": 1})


def test_a_power_that_its_few_samples_spoil_gets_a_warning():
    keys = {"field.electric": "0.1*cos(pi*t/10)", "time.end": 80, "output.average": [0, 80]}
    result = sgmpi.run(posed(gas(), cells=8, particles__count=2000, **keys))
    with pytest.warns(RuntimeWarning, match="small remainder of a large oscillation"):
        law = result.statistics("average/power", at={"x": 1})
    assert "the random choice of the steps that were averaged" in law.error.unseen


def stop_at(of, step, path):
    with sgmpi.Simulation(of, path) as simulation:
        while simulation.running:
            if simulation.steps_done == step - 1:
                simulation.stop()
            simulation.step()


@pytest.mark.parametrize(
    ("domain", "groups"), [(box(16), 3), long(box(96, 100), 1), long(box(96, 100), 2)]
)
def test_the_bits_survive_a_checkpoint_and_another_grid(domain, groups, with_mpi):
    keys = {"particles.replicas": 2, "output.phases": {"period": 1, "bins": 2}, "domain": domain}
    of = plasma(**keys, output__average_every=0.2)
    Path("case.toml").write_text(of.toml)
    stop_at(of, 23, "case.h5")
    assert np.isfinite(sgmpi.open_result("case.h5").average["e/density"]).all()
    launch("case.toml", "--resume", f"--set=parallel.groups={groups}", ranks=3)
    launch("case.toml", "-o", "many.h5", f"--set=parallel.groups={groups}", ranks=3)
    whole = sgmpi.run(of, "whole.h5").path
    assert_same_bits("case.h5", whole)
    assert_same_bits("many.h5", whole)


def test_a_resumed_run_may_take_a_later_window_and_no_other():
    stop_at(plasma(), 20, "case.h5")
    with pytest.raises(sgmpi.InputError, match=r"output\.average was .* begin at 2 or later"):
        sgmpi.run(plasma(**{"output.average": [1.5, 4]}), "case.h5", resume=True)
    later = plasma(**{"output.average": [2, 5], "time.end": 5, "output.average_every": 0.2})
    assert_same_bits(sgmpi.run(later, "case.h5", resume=True).path, sgmpi.run(later, "b.h5").path)


def test_merged_seeds_have_the_statistics_of_their_averages(cli):
    keys = {"output.phases": {"period": 1, "bins": 2}}
    parts = [sgmpi.run(plasma(**keys, particles__seed=n), f"{n}.h5") for n in (1, 2)]
    cli("merge", "1.h5", "2.h5", "-o", "all.h5")
    merged = sgmpi.open_result("all.h5")
    for group, name in ("average", "e/density"), ("phases", "field"):
        each = [getattr(part, group)[f"{name}_mean"] for part in parts]
        np.testing.assert_allclose(getattr(merged, group)[f"{name}_mean"], sum(each) / 2)
        error = getattr(merged, group)[f"{name}_mean_error"]
        np.testing.assert_allclose(error, abs(each[0] - each[1]) / 2)
    assert np.isfinite(merged.average["ion/energy_distribution_sobol_total"]).all()


@pytest.mark.parametrize("domain", [box(16), long(box(8, 6))])
def test_the_commands_take_averages(domain, cli):
    keys = {"output.phases": {"period": 1, "bins": 4}, "units": {"density": 1e16, "temperature": 5}}
    result = sgmpi.run(plasma(**keys, domain=domain), "a.h5")
    words = "--quantity=phases/e/density", "--at=x=1", "--at=phase=0.6", "--json"
    found = json.JSONDecoder().raw_decode(cli("stats", "a.h5", *words))[0]["value"]
    at = {name: found[name] for name in ("phase", *result.mesh.names)}
    assert found["phase"] == 0.625
    assert found["mean"] == float(result.phases["e/density_mean"].sel(at))
    assert "averaged over t = 1 to 4" in cli("stats", "a.h5", "--quantity=average/potential")
    assert "average over time" in cli("stats", "a.h5", *words[:1], "--time=2", status=2)

    cli("plot", "a.h5", "--quantity=average/ion/temperature", "--si")
    for kind in "averages", "phases", "energies", "sobol", "probability":
        assert Path(f"a.{kind}.png").exists()
    cli("export", "a.h5", "--si")
    cli("export", "a.h5", "--nodes")
    table = pd.read_csv("a.energies.csv").query("quantity == 'e/energy_distribution'")
    assert table["mean"].sum() * table.energy.diff().mean() == pytest.approx(1)
    assert set(table.unit) == {"/eV"}
    assert len(pd.read_csv("a.phases.csv")) == 4 * len(pd.read_csv("a.average.csv"))

    truth = result.surrogate("average/potential", a=0.15, T=1.5).stack(cell=result.mesh.names)[0]
    place = ",".join(str(float(truth[name])) for name in result.mesh.names)
    heading = f"quantity,{','.join(result.mesh.names)},value,error"
    Path("data.csv").write_text(f"{heading}\naverage/potential,{place},{float(truth)},0.01\n")
    assert "chi squared" in cli("calibrate", "a.h5", "data.csv")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"output.average": [3, 1]}, "must go from low to high"),
        ({"output.average": [1, 1.01]}, "is shorter than time.step"),
        ({"output.average": [-1, 1]}, "must lie within the first"),
        ({"output.average": None, "output.phases": {"period": 1}}, "needs a window of time"),
        ({"output.phases": {"period": 1}}, "only 10 steps, which leaves some of the 20 bins"),
        ({"output.phases": {"period": 5}}, "5 is longer than the window"),
        ({"output.phases": {"periods": 5}}, "did you mean 'period'"),
        ({"output.energy": {"ions": [0, 1]}}, "unknown species 'ions'"),
    ],
)
def test_a_bad_window_is_named(keys, words):
    with pytest.raises(sgmpi.InputError, match=words):
        plasma(**keys)


def test_a_run_that_ends_before_its_window_says_so():
    result = sgmpi.run(plasma(**{"time.end": 0.5}))
    assert any("so the result has no average" in line for line in result.warnings)
    with pytest.raises(sgmpi.InputError, match="has not reached the window"):
        result.statistics("average/potential")


def test_a_species_may_be_called_average_in_a_case_without_one():
    keys = {"species": {"average": {"charge": 1, "mass": 1}}, "cells": 4}
    result = sgmpi.run(posed(gas(species="average"), **keys))
    assert result.statistics("average/density").mean.dims == ("time", "x")
    with pytest.raises(sgmpi.InputError, match="that name is taken"):
        posed(gas(species="average"), output__average=[0, 1], **keys)
