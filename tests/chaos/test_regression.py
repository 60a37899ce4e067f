"""Many inputs, by least squares on scattered nodes."""

import math
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import assert_same_bits, box, case, gas, l2, long, posed, run, uniform

import sgmpi
from sgmpi.chaos import design

FITTED = {"design": "regression"}


def law(name, **parameters):
    return {"distribution": name, **parameters}


# Each law, and OpenTURNS's for the variable that the polynomials are in.
MIXED = {
    "a": (uniform(-1, 2), ot.Uniform(-1, 2)),
    "b": (law("normal", mean=1, std=0.5), ot.Normal(1, 0.5)),
    "c": (law("beta", a=2, b=5, low=0, high=3), ot.Beta(2, 5, 0, 3)),
    "d": (law("gamma", shape=4, scale=0.25), ot.Gamma(4, 4)),
    "f": (law("lognormal", mu=0, sigma=0.4), ot.Normal(0, 0.4)),
    "g": (law("log-uniform", low=0.2, high=2), ot.Uniform(math.log(0.2), math.log(2))),
    "h": (law("truncated-normal", mean=0, std=1, low=0), ot.TruncatedNormal(0, 1, 0, 12)),
    "j": (law("truncated-normal", mean=1, std=0.5, high=1.2), ot.TruncatedNormal(1, 0.5, -5, 1.2)),
    "m": (law("truncated-normal", mean=0, std=1, low=-1, high=1), ot.TruncatedNormal(0, 1, -1, 1)),
    "n": (law("normal", mean=0, std=0.3), ot.Normal(0, 0.3)),
}
SLOPES = np.linspace(0.1, 0.25, 10)


@pytest.mark.parametrize(("order", "within"), [(2, 0.02), long(3, 0.002)])
def test_ten_mixed_laws_agree_with_openturns_and_a_closed_form(order, within):
    variables = [f"log({name})" if name in "fg" else name for name in MIXED]
    total = " + ".join(f"{slope}*{x}" for slope, x in zip(SLOPES, variables, strict=True))
    inputs, chaos = {name: pair[0] for name, pair in MIXED.items()}, FITTED | {"order": order}
    of = posed(
        gas(f"exp({total})"), cells=1, x=(0, 1), uncertain=inputs, chaos=chaos, particles__count=10
    )
    result = sgmpi.run(of)
    ours, theirs = result.statistics("mass", at={"time": 0}), [pair[1] for pair in MIXED.values()]

    # A product's moments are those of its factors.
    factors = [
        ot.CompositeDistribution(ot.SymbolicFunction("x", f"exp({slope}*x)"), each)
        for slope, each in zip(SLOPES, theirs, strict=True)
    ]
    means = np.array([each.getMean()[0] for each in factors])
    spreads = np.array([each.getCovariance()[0, 0] for each in factors]) / means**2
    whole = np.prod(1 + spreads) - 1
    assert float(ours.mean) == pytest.approx(means.prod(), rel=within / 10)
    assert float(ours.std) == pytest.approx(means.prod() * whole**0.5, rel=within)
    assert ours.sobol_first.values == pytest.approx(spreads / whole, abs=within)
    assert ours.sobol_total.values == pytest.approx(
        spreads / (1 + spreads) * (1 + 1 / whole), abs=within
    )

    points = np.array([np.log(result.nodes[k]) if k in "fg" else result.nodes[k] for k in MIXED]).T
    families = [ot.StandardDistributionPolynomialFactory(each) for each in theirs]
    strategy = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory(families), of.chaos.modes)
    fit = ot.FunctionalChaosAlgorithm(
        points,
        of.chaos.shares,
        result.history.mass.values.T,
        ot.JointDistribution(theirs),
        strategy,
        ot.LeastSquaresStrategy(),
    )
    fit.run()
    moments = ot.FunctionalChaosRandomVector(fit.getResult())
    indices = ot.FunctionalChaosSobolIndices(fit.getResult())
    assert float(ours.mean) == pytest.approx(moments.getMean()[0], rel=1e-6)
    assert float(ours.variance) == pytest.approx(moments.getCovariance()[0, 0], rel=1e-5)
    totals = [indices.getSobolTotalIndex(i) for i in range(10)]
    assert ours.sobol_total.values == pytest.approx(totals, abs=1e-5)


def test_the_leave_one_out_error_is_that_of_leaving_each_out():
    chaos = case("bump_on_tail", chaos=FITTED).chaos
    values, basis = np.sin(chaos.standard.sum(axis=1)), chaos.polynomials(chaos.standard)
    root, missed = chaos.shares**0.5, []
    for k in range(chaos.nodes):
        rest = np.arange(chaos.nodes) != k
        terms = np.linalg.lstsq((basis * root[:, None])[rest], (values * root)[rest], rcond=None)[0]
        missed.append(values[k] - basis[k] @ terms)
    assert chaos.error(values) == pytest.approx(chaos.shares @ np.square(missed))


SIX = {
    "alpha": uniform(0.04, 0.06),
    "T": uniform(0.9, 1.1),
    "n": uniform(0.95, 1.05),
    "k": uniform(0.48, 0.52),
    "u": uniform(-0.1, 0.1),
    "b": uniform(0, 0.02),
}


@pytest.mark.long
def test_six_inputs_on_56_nodes_give_what_729_do():
    plasma = gas("n*(1 + alpha*cos(k*x) + b*cos(2*k*x))", "T", "u")
    keys = {"uncertain": SIX, "field.background": "n", "time.end": 5, "particles.count": 3e4}
    grid, fitted = (
        sgmpi.run(posed(plasma, x=(0, "2*pi/k"), chaos=chaos, **keys), f"{len(chaos)}.h5")
        for chaos in ({"order": 2}, FITTED | {"order": 2})
    )
    assert (grid.chaos.nodes, fitted.chaos.nodes) == (729, 56)
    for ask in (
        lambda r: r.statistics("field_energy", at={"time": 2.5}),
        lambda r: r.statistics(r.history.field_energy.integrate("time")),
    ):
        ours, theirs = ask(fitted), ask(grid)
        assert float(ours.mean) == pytest.approx(float(theirs.mean), rel=0.005)
        assert float(ours.std) == pytest.approx(float(theirs.std), rel=0.02)
        assert abs(ours.sobol_first - theirs.sobol_first).max() < 0.02
        assert abs(ours.sobol_total - theirs.sobol_total).max() < 0.02


@pytest.mark.parametrize(
    "changes",
    [
        {"output.particles": 5},
        {"particles.replicas": 2, "particles.delta_f": True},
        {"model": "euler-poisson"},
        long({"domain": box(8, 6, walls="y"), "field.magnetic": [0, 0, "T"]}),
        long({"collisions": {"operator": "landau", "frequency": "T"}}),
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_regression_agrees_with_a_grid_in_all_that_is_made_from_it(changes, cli):
    keys = {
        "uncertain.T": uniform(0.9, 1.1),
        "plasma.temperature": "T",
        "domain.cells": 16,
    } | changes
    grid = sgmpi.run(case(chaos={"order": 2}, **keys), "grid.h5")
    fitted = sgmpi.run(case(chaos=FITTED, **keys), "fitted.h5")
    assert fitted.nodes.weight.sum() == pytest.approx(1)
    for kind in "mean", "std", "sobol_total":
        assert l2(*(r.statistic("field_norm", kind) for r in (fitted, grid))) < 0.02
    assert l2(fitted.band("field")[1], grid.band("field")[1].values) < 0.02
    assert l2(*(r.surrogate("field", alpha=0.06, T=1).values for r in (fitted, grid))) < 0.02
    if fitted.settings.keeps_phase_space:
        assert l2(fitted.phase_space.f_mean, grid.phase_space.f_mean.values) < 0.1
    assert all(
        f"fitted.{kind}.png" in cli("plot", "fitted.h5", f"--kind={kind}")
        for kind in ("overview", "response")
    )
    cli("export", "fitted.h5")
    cli("export", "fitted.h5", "--format=openpmd")
    table = pd.read_csv("fitted.history.csv").query("quantity == 'field_norm'")
    np.testing.assert_allclose(table.sobol_total_T, fitted.history.field_norm_sobol_total[1])


def test_kept_particles_are_the_fitted_polynomials():
    of = posed(
        gas(1, 0, "a*b"),
        uncertain={"a": uniform(-1, 1), "b": uniform(-1, 1)},
        chaos=FITTED,
        output__particles=3,
    )
    kept = sgmpi.run(of).particles
    both = (kept.degree == 1).all("input").values
    np.testing.assert_allclose(kept.v[0], np.tile(both / 3, (3, 1)), atol=1e-9)


def test_the_verdict_is_the_leave_one_out_error(cli):
    words = "landau_linear", "--set=chaos={design='regression'}", "--set=particles.count=1e5"
    assert "leave-one-out" in (smooth := cli(*words, "--set=time.end=2"))
    assert "enough throughout" in smooth
    wide = "--set=uncertain.T={distribution='uniform',low=0.1,high=3}", "--set=plasma.temperature=T"
    rough = " ".join(cli(*words, *wide, "--set=time.end=10").split())
    assert "stops being enough" in rough
    assert "then fails, with an error of over 10% of the variance" in rough
    assert set(sgmpi.open_result("landau_linear.h5").order_limits()) == {"alpha", "T"}


def test_a_run_keeps_its_design_when_the_libraries_would_choose_another(monkeypatch):
    of = case("bump_on_tail", chaos=FITTED, output={})
    whole = sgmpi.run(of, "whole.h5")
    before = (
        whole.band("field_norm")[1],
        whole.statistics_without_warning(whole.history.mass[0] ** 2).sobol_total,
    )
    with sgmpi.Simulation(of, "run.h5") as simulation:
        simulation.stop()
        simulation.step()
    usual = design.choose_points
    monkeypatch.setattr(design, "choose_points", lambda *given: usual(*given)[::-1] * 0.9)
    Path("case.toml").write_text(of.toml)
    assert not np.array_equal(sgmpi.load_case("case.toml").chaos.standard, of.chaos.standard)
    later = sgmpi.run("case.toml", "run.h5", resume=True)
    assert_same_bits("run.h5", "whole.h5")
    assert later.band("field_norm")[1].equals(before[0])
    assert later.statistics_without_warning(later.history.mass[0] ** 2).sobol_total.equals(
        before[1]
    )


def many(count):
    return {f"z{i}": uniform(0, 1) for i in range(count)}


def test_twenty_inputs_run_and_the_design_depends_on_them_alone():
    keys = {"uncertain": many(20), "chaos": FITTED, "cells": 2, "particles.count": 10}
    result = sgmpi.run(posed(gas("1 + " + " + ".join(many(20))), **keys))
    assert result.chaos.nodes == 462
    assert result.history.mass_sobol_first.values == pytest.approx(0.05)
    assert np.array_equal(
        posed(gas(), particles__seed=3, **keys).chaos.standard, result.chaos.standard
    )


@pytest.mark.parametrize(
    ("inputs", "chaos", "words"),
    [
        (
            many(7),
            {"order": 3},
            '16,384 nodes.*"regression" would take 72 nodes at order 2, or 240',
        ),
        (many(21), FITTED, "at most 20"),
        (many(6), FITTED | {"points": 28}, "28 is too few to fit 28 terms"),
        (many(20), FITTED | {"order": 4}, "over 4,096 terms"),
        (many(20), FITTED | {"order": 3, "points": 1772}, "ill-conditioned"),
        (many(2), FITTED | {"nodes": 4}, "regression takes chaos.points"),
        (many(2), FITTED | {"basis": "tensor"}, "leave it out"),
        (many(2), {"points": 40}, "a Gauss grid takes nodes"),
        ({"z": law("log-uniform", low=-3, high=1)}, {}, "not their logarithms"),
        ({"z": law("truncated-normal", mean=0, std=1)}, {}, "is required, or else high"),
    ],
)
def test_what_cannot_be_fitted_is_refused(inputs, chaos, words):
    with pytest.raises(sgmpi.InputError, match=words):
        run(uncertain=inputs, constants__alpha=0.1, chaos=chaos)
