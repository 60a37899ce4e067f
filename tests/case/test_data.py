"""Tables, laws from data, Gaussian processes, and constants that use the inputs."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_bits, box, gas, launch, long, posed, uniform

import sgmpi
from sgmpi.case.formulas.tabulated import Series, Tabulated

X = np.linspace(0, 12.5, 26)
Y = 1 + 0.25 * abs(X - 5)
CASE = """
[tables]
measured = {table}
[uncertain]
{input}
[domain]
x = [0, 12.5]
cells = 25
[[plasma]]
density = "measured(x)"
temperature = "T"
[particles]
count = 2e4
[time]
step = 0.1
end = 1
"""


def written(table='"data.csv"', entry='T = { distribution = "uniform", low = 1, high = 2 }'):
    Path("case.toml").write_text(CASE.format(table=table, input=entry))
    return "case.toml"


def rows(separator=",", style="{:g}", order=1, comma=False):
    cells = (
        (style.format(x), style.format(y)) for x, y in zip(X[::order], Y[::order], strict=True)
    )
    return "".join(
        separator.join(c.replace(".", "," if comma else ".") for c in row) + "\n" for row in cells
    )


SAVED = {
    "bare": rows(),
    "header": "x,density\n" + rows(),
    "semicolons and decimal commas": "x;n\n" + rows(";", comma=True),
    "tabs and decimal commas": rows("\t", comma=True),
    "spaces and decimal commas": rows("  ", "{:.4f}", comma=True),
    "quoted decimal commas": '"x","n"\n' + rows(",", '"{:g}"', comma=True),
    "aligned, from numpy": "# x (m)  n (a.u.)\n" + rows(" ", "{:16.8e}"),
    "Fortran": rows(" ", "{:.6E}").replace("E", "D"),
    "byte-order mark and CRLF": "\ufeffx,n\r\n" + rows().replace("\n", "\r\n"),
    "titles, units and empty rows": "Shot 1234, 2024-05-01\n,\nx,n\nm,1/m^3\n\n" + rows() + ",\n\n",
    "an oscilloscope's heading": "Model,TDS2024\nRecord Length,26\nGain,1.0\nTIME,CH1\n" + rows(),
    "comments and closing words": "% a note\n" + rows().replace("\n5,", "\n# moved\n5,") + "End\n",
    "descending": rows(order=-1),
    "Excel's hint and spare cells": "sep=;\n;x;n;;\n"
    + "".join(f";{r};;\n" for r in rows(";").split()),
    "UTF-16": ("x\tn\n" + rows("\t")).encode("utf-16"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_gives_its_formula_s_numbers_however_it_was_saved(way):
    text = SAVED[way]
    Path("data.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    of = sgmpi.load_case(written())
    x = np.linspace(0, 12.5, 1001)
    np.testing.assert_allclose(
        of.settings.plasma[0].density(x=x), 1 + 0.25 * abs(x - 5), rtol=1e-14
    )
    assert of.notes == ()


def test_a_run_from_a_table_is_the_run_from_its_formula():
    Path("data.csv").write_text(rows())
    tabled = sgmpi.run(written(), "tabled.h5")
    exact = sgmpi.run(sgmpi.load_case("case.toml", {"plasma.density": "1 + 0.25*abs(x - 5)"}))
    np.testing.assert_allclose(tabled.history.field_norm, exact.history.field_norm, rtol=1e-10)


def test_columns_are_found_by_name_or_number_beside_the_case_file(monkeypatch):
    Path("data.csv").write_text("index;Time (s);Voltage [V]\n1;0;5\n2;2;7\n")
    Path("elsewhere").mkdir()
    for columns in 'x = "time", y = "Voltage [V]"', "x = 2, y = 3":
        path = Path(written(f'{{ file = "data.csv", {columns} }}')).absolute()
        with monkeypatch.context() as patch:
            patch.chdir("elsewhere")
            assert sgmpi.load_case(path).settings.plasma[0].density(x=1) == 6


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n0,1\n1,\n2,3\n", "line 3: column 2 has no value"),
        ("x,y\n0,\n1,2\n2,3\n", "line 2: column 2 has no value"),
        ("0,NaN\n1,2\n2,3\n", r"line 1: column 2 has no value \(NaN\)"),
        ("0 1\n1\n2 3\n3 4\n", "line 2: has 1 value, and most rows have 2"),
        ("x,y\n0,1\n1,2\n1,3\n2,3\n", "line 4: repeats x = 1 of line 3"),
        ("0,1\n2,2\n1,3\n3,3\n", "line 3: x = 1 is out of order"),
        ("0;1,500\n1;2,250\n", "line 1: 1,500 may mean 1500 or 1.500"),
        ("0,5;1\n1.500;2\n", "line 2: 1.500 may mean"),
        ("x,y\n0,5,1,5\n1,5,2,5\n", "line 2: has 4 values under 2 names"),
        ("0,1\n1,2o\n2,3\n", "line 2: '2o' in column 2 is not a number"),
        ("0,1\n1,2\nx,y\n2,3\n", "line 3: 'x' in column 1 is not a number"),
        ("x,y\nabout 0,1\n1,2\n2,3\n", "line 2: 'about 0' in column 1 is not a number"),
        ("0,1\n", "has only one row"),
        ("1\n2\n3\n", "has 1 column, so no column 2"),
        ("no numbers here\n", "has no rows of numbers"),
        ("PK\x03\x04", "save it as CSV"),
        pytest.param("0,1\n" * 200_000, "the limit is 100,000", id="too long"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(text, words):
    Path("data.csv").write_text(text)
    with pytest.raises(sgmpi.InputError, match=f"^case.toml: tables.measured: data.csv.*{words}"):
        sgmpi.load_case(written())


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('"other.csv"', "other.csv: no such file in"),
        ('{ file = "data.csv", y = "densty" }', "has no column 'densty'; did you mean 'density'"),
        ("{ x = [0, 1, 1], y = [1, 2, 3] }", "x: must only rise or only fall"),
        ("{ x = [0, 1], y = [1] }", "y: has 1 value, and x has 2"),
        ("{ x = [0, 1], y = [1, nan] }", "y: must be finite"),
        ("3", "expected a table of keys"),
    ],
)
def test_a_faulty_entry_is_refused(table, words):
    Path("data.csv").write_text("x,density\n" + rows())
    with pytest.raises(sgmpi.InputError, match=f"tables.measured.*{words}"):
        sgmpi.load_case(written(table))


def test_past_its_ends_a_table_keeps_its_value_with_a_note():
    of = sgmpi.load_case(written("{ x = [2, 10], y = [1, 3] }"))
    assert list(of.settings.plasma[0].density(x=[0, 6, 12])) == [1, 2, 3]
    assert any("its rows go from 2 to 10. Past an end it keeps" in note for note in of.notes)
    ramp = {"tables.ramp": {"x": [0, 1, 3], "y": [0, 1, 1]}, "field.electric": "0.01*ramp(t)"}
    assert posed(gas(), time__end=10, **ramp).notes == ()


def test_a_table_s_bounds_are_its_true_extremes():
    random = np.random.default_rng(0)
    table = Tabulated("t", Series(np.sort(random.random(37))), Series(random.normal(size=37)))
    low, high = np.sort(random.uniform(-0.1, 1.1, (2, 300)), axis=0)
    every = table(np.clip(np.append(table.x.values, [-1, 2])[:, None], low, high))
    np.testing.assert_allclose(table.bounds(low, high), [every.min(axis=0), every.max(axis=0)])


def with_files():
    Path("data.csv").write_text(rows())
    Path("te.csv").write_text(
        "Te\n" + "".join(f"{1 + k / 7:.4f}\n".replace(".", ",") for k in range(9))
    )
    return written(entry='T = { distribution = "samples", file = "te.csv", order = 2 }')


def stopped(of, path):
    with sgmpi.Simulation(of, path) as simulation:
        simulation.stop()
        simulation.step()


def test_a_result_runs_again_and_resumes_after_its_files_are_gone(cli):
    printed = cli(with_files(), "-o", "whole.h5")
    assert "measured: 26 rows from data.csv, x = 0 to 12.5" in printed
    assert "T: 9 from te.csv, with mean 1.571" in printed
    stopped("case.toml", "parts.h5")
    for name in "data.csv", "te.csv":
        Path(name).unlink()
    Path("stored.toml").write_text(sgmpi.open_result("parts.h5").attrs["case"])
    assert "resumed from" in cli("stored.toml", "--resume", "-o", "parts.h5")
    assert_same_bits("whole.h5", "parts.h5")
    assert sgmpi.load_case("stored.toml").toml == Path("stored.toml").read_text()


@pytest.mark.parametrize("name", ["data.csv", "te.csv"])
def test_a_file_that_has_changed_is_refused_by_name(name, cli):
    stopped(with_files(), "case.h5")
    Path(name).write_text(Path(name).read_text() + ("13,2\n" if name == "data.csv" else "3,5\n"))
    assert f"have changed in {name}" in cli("case.toml", "--resume", status=2)


@pytest.mark.long
def test_data_give_the_same_bits_on_three_ranks():
    process = "r={distribution='gaussian-process', std=0.05, length=3, terms=2, order=1}"
    keys = [f"--set=uncertain.{process}", "--set=domain.boundary=reflecting"]
    keys += ["--set=constants.c=0.1*T", "--set=plasma.drift=c*r(x)", "--set=output.probes={a=3}"]
    launch(with_files(), *keys, "-o", "one.h5")
    launch("case.toml", *keys, "--set=parallel.groups=2", "-o", "three.h5", ranks=3)
    assert_same_bits("one.h5", "three.h5")


def test_a_constant_may_use_the_inputs_and_so_correlate_two_things():
    normal = {"distribution": "normal", "mean": 0, "std": 1}
    constants = {"rho": 0.6, "n": "1 + 0.05*a", "T": "2 + 0.1*(rho*a + sqrt(1 - rho^2)*b)"}
    keys = {"constants": constants, "uncertain": {"a": normal, "b": normal}, "chaos.order": 2}
    of = posed(gas("n", "T"), model="euler-poisson", **keys)
    result = sgmpi.run(of)
    law = result.statistics("temperature_x", at={"time": 0})
    assert float(law.std) == pytest.approx(0.1)
    np.testing.assert_allclose(law.sobol_first, [0.36, 0.64])
    assert not any("in no formula" in line for line in result.warnings)
    assert pickle.loads(pickle.dumps(of.settings.plasma[0].temperature))(a=1, b=0) == 2.06


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"constants.c": "a*x"}, "constants.c: may use only constants and inputs, not 'x'"),
        ({"constants.c": "2*a", "time.step": "c"}, "not 'a', which a constant or a process in it"),
        (
            {"constants": {"c0": "a"} | {f"c{n + 1}": f"c{n}*c{n}" for n in range(40)}},
            "is too long",
        ),
    ],
)
def test_an_uncertain_constant_is_refused_where_it_cannot_stand(keys, words):
    with pytest.raises(sgmpi.InputError, match=words):
        posed(gas(), uncertain__a=uniform(0, 1), **keys)


SAMPLES = np.random.default_rng(1).gamma(3, 0.5, 400)
LAWS = {
    "samples": {"distribution": "samples", "values": list(SAMPLES)},
    "discrete": {
        "distribution": "discrete",
        "values": [1, 2, 3, 5, 8, 13],
        "weights": [5, 3, 2, 1, 1, 0.5],
    },
}


@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize("name", LAWS)
def test_a_law_from_data_has_its_first_moments(name, order):
    entry = LAWS[name]
    chaos = posed(gas(1, "T"), uncertain__T=entry, chaos__order=order).chaos
    for power in range(2 * order + 2):
        moment = np.average(np.array(entry["values"], float) ** power, weights=entry.get("weights"))
        assert chaos.weights @ chaos.values["T"] ** power == pytest.approx(moment, rel=1e-12)


@pytest.mark.parametrize("design", ["gauss", "regression"])
def test_statistics_over_laws_from_data_are_those_of_the_data(design):
    charge = {"distribution": "discrete", "values": [1, 2, 3], "weights": [5, 3, 2]}
    inputs = {"T": LAWS["samples"], "Z": charge}
    of = posed(gas("Z", "T"), model="euler-poisson", uncertain=inputs, chaos={"design": design})
    assert of.chaos.inputs[1].order == 2
    law = sgmpi.run(of).statistics("kinetic_energy", at={"time": 0})
    every = 2 * np.pi * np.outer(SAMPLES, [1] * 5 + [2] * 3 + [3] * 2)
    assert (float(law.mean), float(law.std)) == pytest.approx((every.mean(), every.std()), rel=1e-9)
    assert float(law.probability(above=20)) == pytest.approx((every > 20).mean(), abs=0.002)


def test_a_discrete_input_with_a_node_for_each_value_is_exact():
    charge = {"distribution": "discrete", "values": [0.1, 0.2, 0.7], "weights": [5, 3, 2]}
    of = posed(gas(1, "where(Z == 0.2, 3, 1)"), model="euler-poisson", uncertain__Z=charge)
    result = sgmpi.run(of)
    law = result.statistics("temperature_x", at={"time": 0})
    assert float(law.probability(above=2)) == pytest.approx(0.3, abs=1e-3)
    assert float(law.error.std) < 1e-9
    assert (law.warnings, result.warnings, result.order_limits()) == ([], [], {})


@pytest.mark.parametrize(
    ("entry", "keys", "words"),
    [
        (
            {"values": [1, 2, 3]},
            {"chaos.order": 3},
            "chaos.order: the values of Z cannot bear order 3",
        ),
        ({"values": [1, 2, 2], "order": 2}, {}, "Z.order: .* at most 2 nodes, which is order 1"),
        ({"values": [1, 2], "weights": [1, 0]}, {}, "needs two different ones"),
        ({"values": [1, 2], "weights": [1, -1]}, {}, "weights: cannot be negative"),
        ({"values": [1, 2], "weights": [1]}, {}, "weights: has 1 value, and values has 2"),
        ({"values": [1, 2], "low": 0}, {}, "low: does not apply: a discrete law takes values"),
    ],
)
def test_what_a_law_s_data_cannot_bear_is_refused(entry, keys, words):
    with pytest.raises(sgmpi.InputError, match=words):
        posed(gas(), uncertain__Z={"distribution": "discrete", **entry}, **keys)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Time   Probe current   Voltage   Temp\n0 1 7 20\n5 1.5 8 21\n", {"y": "Voltage"}),
        ("T [eV],t [s],V\n3,0,7\n2,5,8\n", {"x": "t", "y": "V"}),
        (",x,y\n0,0,7\n1,5,8\n", {}),
    ],
)
def test_the_columns_that_were_meant_are_read(text, columns):
    Path("data.csv").write_text(text)
    table = posed(gas(), tables={"a": {"file": "data.csv", **columns}}).settings.tables["a"]
    assert (list(table.x.values), list(table.y.values)) == ([0, 5], [7, 8])


def test_a_result_resumes_by_its_own_name_when_its_files_are_gone(cli):
    Path("data.csv").write_text("0,1\n13,2\n")
    of = posed(gas("a(x)"), tables={"a": "data.csv"}, time__end=0.2, particles__count=500)
    sgmpi.run(of, "mine.h5", resume=True)
    Path("data.csv").unlink()
    assert "resumed from" in cli("mine.h5", "--resume", "--set=time.end=0.4")
    assert sgmpi.open_result("mine.h5").history.time[-1] == 0.4


def rippled(boundary, terms=7, **keys):
    process = {"distribution": "gaussian-process", "std": 0.05, "length": 2, "terms": terms}
    keys = {"chaos": {"design": "regression", "order": 1}, "model": "euler-poisson", **keys}
    return posed(
        gas("1 + r(x)", "T"),
        x=(2, 18),
        domain__boundary=boundary,
        uncertain={"r": process, "T": uniform(1, 2)},
        **keys,
    )


@pytest.mark.parametrize("terms", [5, 13])
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_a_gaussian_process_has_its_covariance_to_the_share_kept(boundary, terms):
    of = rippled(boundary, terms)
    x, names = 2 + (np.arange(400) + 0.5) * 0.04, of.chaos.names[:-1]
    assert names == [f"r_{n + 1}" for n in range(terms)]
    density = of.settings.plasma[0].density
    modes = np.array(
        [density(x=x, **dict(zip(names, row, strict=True))) - 1 for row in np.eye(terms)]
    )
    gaps = abs(np.subtract.outer(x, x))
    gaps = np.minimum(gaps, 16 - gaps) if boundary == "periodic" else gaps
    left_out = np.exp(-(gaps**2) / 8) - modes.T @ modes / 0.05**2
    share = of.settings.uncertain["r"].process("r", of.settings.domain).share
    assert left_out.diagonal().mean() == pytest.approx(1 - share, abs=1e-4)
    assert np.sqrt((left_out**2).mean()) < 1 - share + 1e-4
    # No other choice of so many terms keeps more.
    best = np.linalg.eigvalsh(np.exp(-(gaps**2) / 8))[-terms:].sum() / len(x)
    assert share == pytest.approx(best, abs=1e-3)


def test_a_process_s_terms_are_pooled_and_its_share_is_shown(cli):
    of = rippled("periodic", chaos__order=2)
    Path("case.toml").write_text(of.toml)
    spectrum = np.exp(-((np.arange(-50, 51) * np.pi / 4) ** 2) / 2)
    shown = re.search(r"r: r_1 to r_7 keep ([\d.]+)% of its variance", cli("case.toml"))[1]
    assert float(shown) == pytest.approx(100 * spectrum[47:54].sum() / spectrum.sum(), abs=0.1)
    result = sgmpi.open_result("case.h5")
    density, temperature = (result.profiles[name][0, :, 9] for name in ("density", "temperature"))
    law = result.statistics(
        density + 0.2 * temperature + (result.nodes.r_1 * result.nodes.r_2) / 20
    )
    own = float(result.profiles.density_variance[0, 9]) + 1 / 400
    assert float(law.sobol_group("r")) == pytest.approx(own / (own + 0.04 / 12))
    assert float(law.sobol_group(["r", "T"])) == pytest.approx(1)
    assert float(law.error.sobol_group("r")) < 1e-6
    assert "Sobol index of all of r" in cli("stats", "case.h5", "--quantity=density")
    with pytest.raises(sgmpi.InputError, match="unknown input or process 'q'"):
        law.sobol_group("q")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"domain.x": [0, "10*T"]}, "domain.x cannot use the inputs"),
        ({"uncertain.r.terms": 20}, "which makes 21, and the limit is 20"),
        ({"uncertain.r.length": 0.1}, "length: is under 1% of the box"),
        ({"constants.r_2": 1}, "it needs the name r_2, which is taken"),
        ({"plasma.density": "1 + r"}, r"r is a function, as in r\(...\)"),
        ({"uncertain.r.std": 2}, "put the process inside exp"),
    ],
)
def test_a_faulty_process_is_refused(keys, words):
    with pytest.raises(sgmpi.InputError, match=words):
        rippled("periodic", **keys)


@pytest.mark.parametrize("domain", [box(16), long(box(8, 8, walls="x"))])
def test_particles_start_from_a_process(domain):
    process = {"distribution": "gaussian-process", "std": 0.1, "length": 4, "terms": 3}
    of = posed(
        gas("exp(r(x))"), domain=domain, uncertain__r=process, chaos__order=2, particles__count=1e5
    )
    profiles = sgmpi.run(of).profiles
    assert float(profiles.density_variance.mean()) ** 0.5 == pytest.approx(0.1, rel=0.06)
