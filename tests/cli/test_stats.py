"""`sgmpi stats`, and the figures that answer the same questions."""

import json
import re

import numpy as np
import pytest
from helpers import box, gas, posed, run, uniform

import sgmpi
from sgmpi.plots import spectra
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import FIGURES


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    of = posed(
        gas("1 + a*cos(x/2)", "T"),
        uncertain={"a": uniform(0.001, 0.002), "T": uniform(0.9, 1.1)},
        chaos__order=3,
        particles={"count": 3e4, "delta_f": True, "replicas": 2},
        units={"density": 1e19, "temperature": 10},
        time__end=12,
    )
    return sgmpi.run(of, tmp_path_factory.mktemp("stats") / "wave.h5")


def parsed(printed):
    return json.JSONDecoder(parse_constant=pytest.fail).raw_decode(printed)[0]


def test_json_has_the_numbers_that_python_gives(result, cli):
    found = parsed(cli("stats", result.path, "--rate", "--fit", 3, 12, "--below=-0.16", "--json"))
    law, rate = result.statistics(result.rate("field_norm", (3, 12))), found.pop("rate")
    assert (found, rate["window"], rate["warnings"]) == ({}, pytest.approx([3, 12]), [])
    for name in "mean", "std", "variance", "mean_error", "variance_error":
        assert rate[name] == getattr(law, name)
    assert rate["quantiles"]["0.95"] == law.quantile(0.95)
    assert rate["probability"] == law.probability(below=-0.16)
    assert rate["sobol_total"]["T"] == pytest.approx(1, abs=1e-3)


def test_the_table_answers_all_that_applies(result, cli):
    cells = (re.split(r" {3,}", line) for line in cli("stats", result.path).splitlines())
    rows = {label: [each.split(" +- ") for each in others] for label, *others in cells}
    assert rows["field_norm"] == [["rate"], ["frequency"], ["peak"], ["value"]]
    expected = [-0.153, 1.416, 0.003 * (2 * np.pi) ** 0.5]
    assert [float(value) for value, _ in rows["mean"][:3]] == pytest.approx(expected, rel=0.03)
    assert rows["Sobol index of a"][2] == ["1.000", "0.001"]


def test_a_profile_at_a_place_and_si_units(result, cli):
    words = "stats", result.path, "--json"
    value = parsed(cli(*words, "--quantity=potential", "--time=0", "--at", "x=0.1"))["value"]
    assert (value["time"], value["x"], value["mean"]) == pytest.approx((0, 0.098, 0.006), rel=0.01)
    own = parsed(cli(*words, "--frequency", "--fit", 3, 12))["frequency"]
    wp = 1.78399e11
    si = parsed(
        cli(
            *words,
            "--frequency",
            "--fit",
            2.99 / wp,
            12.01 / wp,
            "--si",
            "--above",
            own["mean"] * wp,
        )
    )
    assert (si["frequency"]["mean"], si["frequency"]["unit"]) == (
        pytest.approx(own["mean"] * wp, 1e-5),
        "rad/s",
    )
    assert si["frequency"]["probability"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stats --rate --fit 4 30", "outside the run, which goes from t = 0 to 12"),
        ("stats --time 13", "outside the run"),
        ("stats --above 1", "of one thing: add one of --rate"),
        ("stats --rate --frequency --above 1", "give only one of --rate and --frequency"),
        ("stats --peak --time 1 --below 1", "give only one of --peak and --time"),
        ("stats --peak --si --above 2 --below 1", "both --above 2 and --below 1"),
        ("stats --peak --above nan", "--above: must be a number"),
        ("stats --quantity density --at x=1 --at x=2", "give only one of x=1 and x=2"),
        ("stats --quantity density --at time=1", "write --time 1"),
        ("stats --quantity density --at y=1", "no such axis to cut, only x"),
        ("stats --quantity density --fit 1 2", "--fit: is for a history"),
        ("stats --quantity density --si --at x=1", "x goes from 0 to 9.34177e-05 m"),
        ("stats --si --time 1", "goes from t = 0 to 6.72651e-11 s"),
        ("stats --si --rate --fit 0 1e-13", "from t = 0 to 1e-13 has 1 of"),
        ("stats --fixed-place", "is for a profile"),
        ("plot --quantity density --fixed-place", "is for --kind probability or response"),
        ("stats --rate --quantity density", "is a profile"),
        ("stats --at x=1", "is for a profile"),
        ("stats --time 1 --fit 1 2", "is for --rate"),
        ("stats --quantity energy", "unknown quantity"),
        ("stats --level 90", "between 0 and 1"),
        ("plot --rate --peak", "of one thing"),
        ("plot --rate --kind history", "is for --kind probability or response"),
        ("plot --kind spectrum --fit 1 1.3", "under 8 times"),
    ],
)
def test_bad_questions_are_named(result, cli, words, message):
    command, *rest = words.split()
    assert message in cli(command, result.path, *rest, status=2)


def test_seconds_and_metres_without_si_get_a_note(result, cli):
    for words in ["--time", 3e-11], ["--quantity=density", "--at", "x=2e-5"]:
        assert "add --si" in cli("stats", result.path, *words)
        assert "add --si" not in cli("stats", result.path, *words, "--si")
    assert "add --si" not in cli("stats", result.path, "--time", 0)


def test_a_time_without_a_snapshot_gets_a_note(result, cli):
    last = float(result.profiles.time[-1])
    words = "stats", result.path, "--quantity=density", "--time"
    assert "kept nothing at --time" in cli(*words, last - 0.3)
    assert "kept nothing" not in cli(*words, last)


def test_an_si_run_says_in_seconds_where_it_stopped(cli):
    of = posed(gas(), units={"density": 1e19, "temperature": 10}, time__end=1)
    with sgmpi.Simulation(of) as simulation:
        simulation.step()
    assert "stopped at t = 5.60542e-13 s" in simulation.why_stopped
    assert "incomplete, at t = 5.605e-13 s" in cli("stats", simulation.path, "--peak")


def test_the_caption_says_when_each_node_has_its_own_window(result, cli, monkeypatch):
    assert "windows differ" not in cli("stats", result.path, "--rate", "--fit", 3, 12)
    rate = result.rate("field_norm", (3, 12))
    rate = rate.assign_coords(window_start=("node", np.linspace(3, 4, rate.sizes["node"])))
    monkeypatch.setattr(sgmpi.Result, "fitted", lambda *_: rate)
    assert "windows differ by node" in cli("stats", result.path, "--rate")


def test_a_run_with_no_input_and_no_modes(cli):
    path = sgmpi.run(posed(gas("1 + 0.1*cos(x/2)"), time__end=1, output__fourier_modes=0)).path
    found = parsed(cli("stats", path, "--json"))
    assert (found["frequency"]["mean"], found["peak"]["std"]) == (None, 0)
    assert "no uncertain input" in cli("plot", path, "--kind=probability", status=2)
    assert "output.fourier_modes" in cli("plot", path, "--kind=spectrum", status=2)


def test_a_density_and_a_response_show_the_law(result):
    peak = FigureOptions(asked="peak")
    left, right = FIGURES["probability"]([result], peak).axes
    heights, edges, _ = left.patches[0].get_data()
    low, high = np.array([0.002, 0.004]) * (2 * np.pi) ** 0.5
    assert edges[[0, -1]] == pytest.approx([low, high], rel=0.01)
    assert heights[1:-1] == pytest.approx(1 / (high - low), rel=0.02)
    x, chance = right.lines[0].get_data()
    assert chance == pytest.approx((high - x) / (high - low), abs=0.01)
    of_a, of_t = (axes.lines[0].get_data() for axes in FIGURES["response"]([result], peak).axes)
    assert of_a[1] == pytest.approx(of_a[0] * low / 0.001, rel=0.01)
    assert of_t[1] == pytest.approx((low + high) / 2, rel=0.01)


def test_the_distribution_is_maxwellian_within_its_band(result):
    axes = FIGURES["distribution"]([result], FigureOptions()).axes[0]
    v, f = axes.lines[0].get_data()
    np.testing.assert_allclose(f, np.exp(-v * v / 2) / (2 * np.pi) ** 0.5, atol=0.01)
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((2 * np.pi * 0.91) ** -0.5, rel=0.02)


@pytest.mark.parametrize(("along", "sign"), [("x", 1), ("y", -1)])
def test_a_spectrum_tells_the_way_that_a_wave_goes(along, sign):
    speed = [f"{sign * 0.02}*cos({along})" if axis == along else 0 for axis in "xy"]
    wave = gas(f"1 + 0.02*cos({along})", 0, speed)
    result = sgmpi.run(posed(wave, domain=box(32, 32), time__end=30))
    k, omega, energy = spectra.power(result, along, None)
    row, column = np.unravel_index(np.nanargmax(energy), energy.shape)
    assert (k[row], omega[column]) == pytest.approx((sign, 1), abs=0.05)


def test_one_cell_has_its_distribution_in_the_overview():
    result = run("bkw", time__end=0.1, output={})
    labels = [axes.get_ylabel() for axes in FIGURES["overview"]([result], FigureOptions()).axes]
    assert labels[2:] == ["distribution $f(v)$"]


def test_results_are_overlaid_and_old_ones_drawn(result, cli, root):
    old = root / "tests/data/format-1/two-inputs.finished.h5"
    kinds = [f"--kind={kind}" for kind in ("probability", "distribution")]
    assert cli("plot", result.path, old, *kinds, "--peak", "-o", ".").count(".png") == 2
    assert "different inputs" in cli("plot", result.path, old, "--kind=response", status=2)
    assert parsed(cli("stats", old, "--peak", "--json"))["peak"]["std"] > 0


def test_a_negative_number_may_have_an_exponent(result, cli):
    words = "--rate", "--fit", "-1e-9", 12, "--above", "-4E+7", "--below", "-.1e-1", "--json"
    found = parsed(cli("stats", result.path, *words))["rate"]
    assert (found["above"], found["below"], found["probability"]) == (-4e7, -0.01, 1)


def test_a_relaxation_has_its_rate_without_being_asked(cli):
    changes = {"collisions.frequency": 0.5, "field.solver": "none", "time.end": 10}
    of = posed(gas(1, [3, 1, 1]), cells=1, domain__velocity_dimensions=3, **changes)
    result = sgmpi.run(of, "relaxing.h5")
    assert "of approach to a level" in cli("stats", result.path)
    assert result.rate_of_mean("temperature_x", None).rate == pytest.approx(-0.5, rel=0.1)
    assert "rate" not in parsed(cli("stats", result.path, "--quantity", "mass", "--json"))
    assert "in the whole run" in cli("stats", result.path, "--frequency")


def test_a_spread_within_the_error_of_a_fit_needs_no_higher_order(cli):
    changes = {"uncertain.n": uniform(0.7, 1.3), "field.background": "n", "time.end": 20}
    of = posed(gas("n", 0), field__electric="0.01*sin(x/2)", time__step=0.05, **changes)
    result = sgmpi.run(of, "undamped.h5")
    for words in ["--rate"], ["--peak"], ["--rate", "--quantity", "mass"]:
        assert "does not hold" not in cli("stats", result.path, *words)
    rate = result.rate()
    rough = rate.copy(data=1e-9 * (-1) ** np.arange(rate.size))
    assert "does not hold" in result.statistics_without_warning(rough).warnings[0]


def test_a_note_or_a_warning_on_a_value_names_its_column(cli):
    changes = {"uncertain.a": uniform(-0.01, 0.02), "time.end": 1}
    result = sgmpi.run(posed(gas(1, "1 + (a > 0.015)"), **changes), "jump.h5")
    assert "for the value at t = 1, the expansion" in cli(
        "stats", result.path, "--quantity", "kinetic_energy"
    )
    assert "mass at t = 1 does not vary" in cli("stats", result.path, "--quantity", "mass")
