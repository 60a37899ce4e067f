"""Posteriors, against closed forms and known truths."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import gas, posed, uniform
from scipy import stats

import sgmpi


def nodes_of(inputs, **chaos):
    """A result whose nodes are all that is used: the predictions are formulas of them."""
    return sgmpi.run(posed(gas(), cells=4, model="euler-poisson", uncertain=inputs, chaos=chaos))


def normal(mean=0, std=1):
    return {"distribution": "normal", "mean": mean, "std": std}


@pytest.mark.parametrize("error", [1, 0.01])
def test_a_linear_problem_with_8_inputs_has_its_closed_form(error):
    random = np.random.default_rng(0)
    names = [f"a{i}" for i in range(8)]
    result = nodes_of(dict.fromkeys(names, normal()), design="regression")
    matrix = random.normal(size=(6, 8))
    nodes = result.nodes[names].to_array("input").values.T
    measured = matrix @ random.normal(size=8) + error * random.normal(size=6)
    posterior = result.posterior(
        xr.DataArray(nodes @ matrix.T, dims=("node", "row")), measured, error
    )
    covariance = np.linalg.inv(np.eye(8) + matrix.T @ matrix / error**2)
    mean = covariance @ matrix.T @ measured / error**2
    # In these coordinates the true posterior is standard normal, in narrow directions too.
    draws = posterior.samples[names].to_array().values.T
    scores = (draws - mean) @ np.linalg.cholesky(np.linalg.inv(covariance))
    assert abs(scores.mean(axis=0)).max() < 0.1
    assert abs(np.cov(scores.T) - np.eye(8)).max() < 0.1

    weights = np.arange(8.0)
    law, std = posterior.statistics(nodes @ weights), (weights @ covariance @ weights) ** 0.5
    assert abs(law.mean - weights @ mean) < min(0.1 * std, 4 * law.error.mean)
    assert float(law.std) == pytest.approx(std, rel=0.04)
    assert abs(law.quantile(0.9) - (weights @ mean + 1.2816 * std)) < 0.1 * std
    assert float(law.probability(below=weights @ mean - std)) == pytest.approx(0.1587, abs=0.02)
    assert float(law.sample(4000).std()) == pytest.approx(std, rel=0.06)
    first = (covariance @ weights) ** 2 / np.diag(covariance) / std**2
    np.testing.assert_allclose(law.sobol_first, first, atol=0.03)


def damped(result_or_truth):
    time = xr.DataArray(np.linspace(0, 4, 9), dims="time")
    a, rate, frequency = (result_or_truth[name] for name in ("a", "rate", "frequency"))
    return a * np.exp(-rate * time) * np.cos(frequency * time)


@pytest.mark.long
def test_over_100_truths_the_intervals_cover_as_they_say():
    inputs = {"a": normal(1, 0.1), "rate": uniform(0.1, 0.5), "frequency": uniform(1, 1.6)}
    result, random = nodes_of(inputs, order=4), np.random.default_rng(0)
    predicted, covered = damped(result.nodes), []
    for _ in range(100):
        truth = {
            "a": random.normal(1, 0.1),
            "rate": random.uniform(0.1, 0.5),
            "frequency": random.uniform(1, 1.6),
        }
        samples = result.posterior(
            predicted, damped(truth) + 0.04 * random.normal(size=9), 0.04
        ).samples
        low, high = (samples.quantile(q) for q in (0.05, 0.95))
        covered.append([low[name] < value < high[name] for name, value in truth.items()])
    assert 0.83 <= np.mean(covered) <= 0.96


def test_two_peaks_both_show_with_their_weights_and_every_time_alike():
    result = nodes_of({"a": normal(0.3), "b": uniform(0, 1)}, order=3)
    square = result.nodes.a**2
    with pytest.warns(RuntimeWarning, match="the measurements leave b as it was"):
        draws = result.calibrate(square, 1, 0.02).samples.a
    assert abs(abs(draws) - 1).max() < 0.06
    weights = stats.norm.pdf([-1, 1], 0.3)
    assert float((draws < 0).mean()) == pytest.approx(weights[0] / weights.sum(), abs=0.04)
    again = result.posterior(square, 1, 0.02)
    assert np.array_equal(again.samples.a, draws)
    assert "the posterior of a has separate peaks" in again.warnings[0]


def test_good_data_in_the_priors_tail_are_surprising_and_still_believed():
    result = nodes_of({"a": normal(1, 0.1)}, order=7)
    posterior = result.posterior(result.nodes.a, 1.35, 0.01)
    assert float(posterior.samples.a.mean()) == pytest.approx(1 + 0.35 / 1.01, abs=0.001)
    assert "the measurements are surprising" in posterior.warnings[0]


@pytest.mark.parametrize("law", [uniform(0, 1), normal(0.5, 0.29)], ids=["uniform", "normal"])
def test_a_measurement_that_no_input_explains_gets_a_warning_and_no_narrow_answer(law):
    result = nodes_of({"a": law}, order=3)
    with pytest.warns(RuntimeWarning, match="no likely value of the inputs explains the 1 meas"):
        posterior = result.calibrate(result.nodes.a, 5, 0.001)
    assert float(posterior.samples.a.std()) > 0.2


@pytest.mark.parametrize(
    ("law", "measured", "words"),
    [
        (uniform(0, 1), 1.01, "the posterior of a presses against the high end of its prior, 1;"),
        (normal(), 2.8, "of the posterior of a lies beyond the outermost nodes"),
        (uniform(0, 1), 0.4, None),
    ],
)
def test_a_posterior_at_the_edge_says_so(law, measured, words):
    result = nodes_of({"a": law}, order=3)
    warnings = result.posterior(result.nodes.a, measured, 0.02).warnings
    assert [words in line for line in warnings] == ([True] if words else [])


def test_a_discrete_input_has_the_odds_of_bayes_s_rule():
    result = nodes_of(
        {"Z": {"distribution": "discrete", "values": [1, 2, 3], "weights": [5, 3, 2]}}
    )
    draws = result.posterior(result.nodes.Z**2, 6, 2).samples.Z.values
    odds = np.array([5, 3, 2]) * stats.norm.pdf([1, 4, 9], 6, 2)
    np.testing.assert_allclose(
        [(draws == Z).mean() for Z in (1, 2, 3)], odds / odds.sum(), atol=0.02
    )


def test_noise_that_all_predictions_share_is_not_averaged_away():
    result, random = nodes_of({"a": normal()}, order=2), np.random.default_rng(0)
    offsets = xr.DataArray(0.2 * random.normal(size=16), dims="replica")
    predicted = (result.nodes.a + offsets).expand_dims(row=400)
    posterior = result.posterior(predicted, 0.3, 0.01)
    assert float(posterior.samples.a.std()) == pytest.approx(
        float(offsets.std(ddof=1)) / 4, rel=0.1
    )
    assert any("the run's own error is larger" in line for line in posterior.warnings)


def test_bad_arguments_are_named():
    result = nodes_of({"a": uniform(0, 1)}, order=2)
    row = result.nodes.a * xr.DataArray([1, 2, 3], {"time": [0, 1, 2]})
    for arguments, words in [
        ((row, [1, 2], 0.1), r"measured: does not match the prediction .*\(time: 3\)"),
        ((row, xr.DataArray([1, 2, 3], {"time": [0, 1, 5]}), 0.1), "Select or interpolate"),
        ((row, [1, np.nan, 3], 0.1), "measured: has values that are not finite"),
        ((row, 1, 0), "error: .* must be positive"),
        ((row.mean("node"), 1, 1), "has no node dimension"),
        (([row, row], [1], 1), "measured: needs an entry for each of the 2 predictions"),
        ((row.where(result.nodes.a < 0.8), 1, 1), "has no value at 1 node"),
    ]:
        with pytest.raises(sgmpi.InputError, match=words):
            result.calibrate(*arguments)
    with pytest.raises(sgmpi.InputError, match="nothing to infer"):
        nodes_of({}).calibrate([1.0], 1, 1)


@pytest.fixture
def langmuir():
    """A fluid wave, whose frequency is sqrt(1 + 3 T k^2)."""
    inputs = {"T": uniform(0.8, 1.2), "a": uniform(0.001, 0.003)}
    keys = {"model": "euler-poisson", "time.end": 8, "output.probes": {"p": 1}, "chaos.order": 4}
    units = {"density": 1e16, "temperature": 10}
    return sgmpi.run(
        posed(gas("1 + a*cos(x/2)", "T"), uncertain=inputs, units=units, **keys), "wave.h5"
    )


@pytest.mark.parametrize("si", [False, True])
def test_the_command_finds_the_truth_behind_a_file_and_predicts(si, langmuir, cli):
    frequency, units = (1 + 0.75 * 1.1) ** 0.5, langmuir.settings.units.si
    second, metre, volt = (1 / units.plasma_frequency, units.debye_length, 10) if si else (1, 1, 1)
    lines = ["Shot 7", "quantity;time;x;value;error"]
    for t in np.linspace(0.03, 7.9, 30):
        steady = 0.5 * 1.1 / frequency**2  # The ripple starts isothermal, so a part never moves.
        potential = 0.0015 * 4 * np.cos(0.5) * (steady + (1 - steady) * np.cos(frequency * t))
        lines.append(f"probes/p/potential;{t * second};;{potential * volt};{2e-4 * volt}")
    lines.append(f"potential;0;{2 * metre};{0.006 * np.cos(1) * volt};{2e-4 * volt}")
    lines.append(f"frequency(probes/p/potential);;;{frequency / second};{0.02 / second}")
    Path("data.csv").write_text("\n".join(lines).replace(".", ","))
    words = "calibrate", "wave.h5", "data.csv", "--frequency", *["--si"] * si
    found = json.JSONDecoder().raw_decode(cli(*words, "--json"))[0]
    assert (found["measurements"], found["warnings"]) == (32, [])
    for name, truth in ("T", 1.1), ("a", 0.0015):
        assert (
            abs(found["inputs"][name]["mean"] - truth) < found["inputs"][name]["std"] < 0.02 * truth
        )
    assert found["predictions"]["frequency"]["mean"] == pytest.approx(frequency / second, rel=0.003)
    assert "the best fit has chi squared" in cli(*words)
    assert Path("wave.corner.png").exists()
    assert Path("wave.fit.png").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("quantity,value\nmass,1\n", "has no column 'error'"),
        ("quantity,value,error\nmass,1,0.1\n", "line 2: mass needs a value in the column time"),
        (
            "quantity,time,value,error\nmass,1,1,1\nmass,9,1,1\n",
            "line 3: its time is outside the run",
        ),
        ("quantity,time,value,error\nmas,1,1,1\n", "line 2: unknown quantity 'mas'; did you mean"),
        (
            "quantity,time,x,value,error\ndensity,3,1,1,1\n",
            "line 2: the run has no snapshot at its",
        ),
        ("quantity,time,x,value,error\ndensity,0,20,1,1\n", "line 2: its place is outside the box"),
        (
            "quantity,time,value,error\nmass,1,1,1\nmass,2,1,0\n",
            "line 3: its error.* must be positive",
        ),
    ],
)
def test_a_faulty_row_is_refused_with_its_line(text, words, langmuir, cli):
    Path("data.csv").write_text(text)
    assert re.search(words, cli("calibrate", "wave.h5", "data.csv", status=2))
