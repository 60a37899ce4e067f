"""The errors of real runs, and the warnings and advice that follow from them."""

import json
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import WHOLE_CASES, case, gas, posed, run, uniform

import sgmpi
from sgmpi.analysis import node_values


def holes(order, **changes):
    """Two beams that make electron holes, whose merging is chaotic."""
    seeded = "0.5*(1 + 0.01*cos(pi*x/15) + 0.002*sin(pi*x/30))"
    keys = {"uncertain.u": uniform(2.6, 3.4), "chaos.order": order, "output.phase_space": False}
    keys |= {"time": {"step": 0.2, "end": 100}, "output.snapshot_every": 20}
    return posed(gas(seeded, 1, "u"), gas(0.5, 1, "-u"), x=(0, 60), **keys, **changes)


def streaming(**changes):
    """A neutral gas whose ripple drifts and fades, as `ripple` gives it."""
    inputs = {"a": uniform(0.2, 0.5), "u": uniform(0, 1)}
    keys = {"field.solver": "none", "uncertain": inputs, "chaos.order": 3, "time.end": 2}
    keys |= {"particles.count": 5000, "particles.loading": "random"}
    return posed(gas("1 + a*cos(x)", 0.25, "u"), x=(0, "2*pi"), cells=32, **keys | changes)


def ripple(a, u, x, time=2):
    return 1 + a * np.cos(x - u * time) * np.exp(-(time**2) / 8) * np.sinc(1 / 32) ** 2


def test_in_a_chaotic_run_the_surrogate_fails_and_the_spread_holds():
    fine = sgmpi.run(holes(30))
    assert 40 < fine.order_limits()["u"] < 100
    (line,) = (line for line in fine.warnings if line.startswith("order"))
    assert "surrogate of the field then fails" in line
    assert "the mean and the spread of the field still hold" in line
    with pytest.warns(RuntimeWarning, match="first at t = .* the surrogate fails"):
        fine.surrogate("field", u=3)

    coarse = sgmpi.run(holes(4))
    assert any("spread of the field fail too" in line for line in coarse.warnings)
    truth = fine.statistics("field_energy", at={"time": [80, 90, 100]})
    law = coarse.statistics("field_energy", at={"time": [80, 90, 100]})
    assert (abs(law.std - truth.std) < 2 * np.hypot(law.error.std, truth.error.std)).all()


def test_the_errors_of_a_norm_see_the_kinks_that_its_nodes_hide():
    """The wave passes through zero at times that depend on the temperature."""
    inputs = {"T": uniform(0.7, 1.1), "a": uniform(0.02, 0.04)}

    def wave(order):
        keys = {
            "chaos.order": 2,
            "uncertain.T.order": order,
            "particles.count": 1e5,
            "time.end": 15,
        }
        return sgmpi.run(posed(gas("1 + a*cos(x/2)", "T"), uncertain=inputs, **keys))

    coarse = wave(2)
    law, true = coarse.statistics("field_norm"), wave(20).statistics("field_norm")
    for ours, answer, error in [
        (law.mean, true.mean, law.error.mean),
        (law.std, true.std, law.error.std),
        (law.quantile(0.05), true.quantile(0.05), law.error.quantile(0.05)),
    ]:
        miss = abs(ours - answer)
        assert (miss <= 2 * error + 1e-12).mean() > 0.9
        assert (miss < 10 * error + 1e-12).all()
        assert np.linalg.norm(error) < 8 * np.linalg.norm(miss)
    assert coarse.verdict.best_change.startswith("uncertain.T.order = ")
    assert "field" not in coarse.verdict.noise
    assert coarse.warnings == []


def test_a_spread_that_is_only_noise_is_not_said_to_hold():
    result = sgmpi.run(posed(gas(1, "T"), uncertain__T=uniform(1, 2), time__end=10))
    with pytest.warns(RuntimeWarning, match="the spread of density is near the particle noise"):
        law = result.statistics("density", at={"time": 10, "x": 3})
    assert not any("still hold" in line for line in law.warnings)


def test_one_run_without_inputs_has_no_error_to_give():
    assert np.isnan(sgmpi.run(posed(gas())).statistics("field_norm").error.mean).all()


def test_a_sound_surrogate_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        run(time__end=5).surrogate("field_norm", alpha=0.1)


def test_with_replicas_the_errors_cover_a_closed_form():
    law = sgmpi.run(streaming(particles__replicas=4)).statistics("density", at={"time": 2})
    levels = (np.arange(200) + 0.5) / 200
    true = ripple(0.2 + 0.3 * levels[:, None, None], levels[:, None], law.mean.x.values)
    variance = true.var(axis=(0, 1))
    first = np.array([true.mean(axis=1).var(axis=0), true.mean(axis=0).var(axis=0)]) / variance
    for ours, answer, error in [
        (law.mean, true.mean(axis=(0, 1)), law.error.mean),
        (law.std, variance**0.5, law.error.std),
        (law.sobol_first, first, law.error.sobol_first),
        (law.quantile(0.9), np.quantile(true, 0.9, axis=(0, 1)), law.error.quantile(0.9)),
        (law.probability(above=1), (true > 1).mean(axis=(0, 1)), law.error.probability(above=1)),
    ]:
        assert error.dims == ours.dims
        assert (abs(ours - answer) <= 2 * error).mean() >= 0.8
    assert np.median(law.error.mean) < 8 * np.median(abs(law.mean - true.mean(axis=(0, 1))))
    assert law.error.unseen == ["the mesh", "the time step"]


@pytest.mark.parametrize("quantity", ["density", "temperature"])
def test_errors_do_not_depend_on_how_the_values_are_read(quantity, monkeypatch):
    result = sgmpi.run(streaming(particles__replicas=2, particles__count=100))
    whole = result.statistics(quantity).error
    whole = [whole.mean, whole.std, whole.sobol_second, whole.quantile(0.2)]
    place = {"time": 2, "x": 1}
    one = result.statistics_without_warning(quantity, place).error
    np.testing.assert_allclose(one.std, whole[1].sel(place, method="nearest"), rtol=1e-9)
    monkeypatch.setattr(node_values, "_NUMBERS_READ_AT_ONCE", 300)
    parts = result.statistics(quantity).error
    for first, second in zip(
        whole, [parts.mean, parts.std, parts.sobol_second, parts.quantile(0.2)], strict=True
    ):
        np.testing.assert_allclose(first, second, rtol=1e-9, atol=1e-12)


def test_one_run_says_what_it_cannot_see():
    result = run(time__end=10)
    assert "the particle noise that all nodes share" in repr(result.statistics("mass").error)
    assert (
        "the choice of the window"
        in result.statistics(result.fitted("rate", "field_norm", None)).error.unseen
    )
    fluid = run(model="euler-poisson").statistics("field_norm")
    assert fluid.error.unseen == ["the mesh", "the time step"]


def test_stats_and_export_carry_the_errors(cli):
    result = sgmpi.run(streaming(particles__replicas=3, particles__count=5e4), "gas.h5")
    asked = "stats", "gas.h5", "--quantity=density", "--time=2", "--at=x=1", "--above=1.2"
    law = result.statistics_without_warning("density", {"time": 2, "x": 1})
    record = json.JSONDecoder().raw_decode(cli(*asked, "--json"))[0]["value"]
    error = record["error"]
    assert error["std"] == pytest.approx(float(law.error.std))
    assert error["quantiles"]["0.95"] == pytest.approx(float(law.error.quantile(0.95)))
    assert error["probability"] == pytest.approx(float(law.error.probability(above=1.2)))
    assert error["sobol_first"]["u"] == pytest.approx(float(law.error.sobol_first[1]))
    assert record["sobol_second"]["a"]["u"] == pytest.approx(float(law.sobol_second[0, 1]))

    table = cli(*asked)
    value, bar = re.search(r"^mean +(\S+) \+- (\S+)$", table, re.M).groups()
    assert len(value.split(".")[1]) == len(bar.split(".")[1])
    assert float(bar) == pytest.approx(error["mean"], rel=0.2)
    assert table.count(" +- ") >= 11
    assert "It leaves out the mesh and the time step" in table

    cli("export", "gas.h5")
    rows = pd.read_csv("gas.profiles.csv").query("quantity == 'density' and time == 2")
    row = rows.iloc[abs(rows.x - 1).argmin()]
    assert row["error_mean"] == pytest.approx(error["mean"])
    assert row["error_quantile_0.05"] == pytest.approx(error["quantiles"]["0.05"])
    assert row["error_sobol_total_a"] == pytest.approx(error["sobol_total"]["a"])


def spread_error(result, name):
    return next(each.spread_error for each in result.verdict.accuracies if each.name == name)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"uncertain.u": uniform(0, 4), "particles": {"count": 2e5}}, "uncertain.u.order"),
        ({"particles.replicas": 2}, "particles.replicas"),
        ({"particles.replicas": 8, "particles.count": 1000}, "particles.count"),
    ],
)
def test_the_change_that_the_summary_offers_does_lower_the_errors(changes, key):
    before = sgmpi.run(streaming(**changes))
    setting = before.verdict.best_change.removesuffix(" would lower the errors most")
    assert setting.startswith(f"{key} = ")
    value = tomllib.loads(f"value = {setting.partition(' = ')[2]}")["value"]
    after = sgmpi.run(streaming(**changes | {key: value}))
    assert spread_error(after, "density") < 0.7 * spread_error(before, "density")


def test_the_summary_has_the_errors(cli):
    Path("case.toml").write_text(case(time__end=5).toml)
    summary = cli("case.toml")
    assert re.search(r"^errors +relative, over the run +mean +spread$", summary, re.M)
    assert re.search(r"^ +field_norm +\S+% +\S+%$", summary, re.M)
    assert "they leave out the mesh, the time step and the particle noise that all" in summary
    assert "\nwarning" not in summary


def test_an_energy_error_of_several_per_cent_gets_a_word():
    result = run(uncertain__alpha=uniform(0.7, 0.9), time={"step": 0.5, "end": 5})
    assert 0.02 < result.verdict.conservation["energy"] < 0.1
    assert re.match(r"its energy (grew|fell) by \d%, so its temperatures", result.warnings[0])
    assert "untrusted" not in repr(result)


@pytest.mark.parametrize("name", WHOLE_CASES)
def test_no_shipped_case_is_advised_against_before_it_runs(name):
    from sgmpi.analysis.quality.verdicts import before_running

    lines = before_running(sgmpi.load_case(name))
    # The paper's shock tubes use its first-order collisions, and that does smear their fronts.
    assert [line for line in lines if "the classic scheme is first order" not in line] == []
