"""No number is given in silence for what does not exist."""

import json

import numpy as np
import pytest
from helpers import gas, hydrogen, posed, uniform

import sgmpi

TWO_INPUTS = {"n": uniform(1, 2), "T": uniform(1, 2)}


def rows_of(printed):
    """Return the last cell of each row of a table, under the row's label."""
    rows = (line.split("   ") for line in printed.splitlines())
    return {cells[0].strip(): cells[-1].strip() for cells in rows}


def json_of(printed):
    return json.JSONDecoder(parse_constant=pytest.fail).raw_decode(printed)[0]


@pytest.mark.parametrize("design", ["gauss", "regression"])
def test_one_node_shows_no_spread(design, cli):
    result = sgmpi.run(
        posed(gas("n", "T"), uncertain=TWO_INPUTS, chaos={"design": design, "order": 0})
    )
    printed = cli("stats", result.path, "--quantity=mass", "--time=0", "--above=1")
    rows = rows_of(printed)
    assert float(rows["mean"]) == pytest.approx(6 * np.pi, rel=1e-4)
    unknown = (
        "standard deviation",
        "95% quantile",
        "probability above 1",
        "Sobol index of n",
    )
    assert {rows[label] for label in unknown} == {"-"}
    assert "the order is 0 for n and T, and one node shows no spread" in printed
    for ask in (
        lambda: result.statistics("mass"),
        lambda: result.statistics(result.nodes.n),
        lambda: result.band("density"),
        lambda: result.surrogate("mass", n=1, T=1),
    ):
        with pytest.warns(RuntimeWarning, match="one node shows no spread"):
            ask()


@pytest.mark.parametrize("design", ["gauss", "regression"])
def test_an_input_of_order_zero_has_no_sobol_index(design, cli):
    inputs = TWO_INPUTS | {"T": uniform(1, 2) | {"order": 0}}
    result = sgmpi.run(posed(gas("n", "T"), uncertain=inputs, chaos={"design": design, "order": 2}))
    printed = cli("stats", result.path, "--quantity=kinetic_energy", "--peak")
    rows = rows_of(printed)
    assert (rows["Sobol index of T"], rows["Sobol index of n"]) == (
        "-",
        "1.000 +- 0.001",
    )
    assert "the order is 0 for T, and one node" in printed


def test_a_fluid_shows_its_spread_on_several_nodes_of_order_zero():
    changes = {"uncertain__T": uniform(1, 2), "chaos": {"order": 0, "nodes": 3}}
    fluid = sgmpi.run(posed(gas(1, "T"), model="euler-poisson", **changes))
    law = fluid.statistics("temperature_x", at={"time": 0})
    assert (float(law.variance), law.warnings) == (pytest.approx(1 / 12), [])
    with pytest.warns(RuntimeWarning, match="the particles move alike at all the nodes"):
        sgmpi.run(posed(gas(1, "T"), **changes)).band("temperature_x")


def test_a_case_without_inputs_says_so(cli):
    result = sgmpi.run(posed(gas()))
    printed = cli("stats", result.path, "--quantity=mass", "--time=0", "--above=1")
    assert rows_of(printed)["probability above 1"] == "1.000"
    assert "note: the case has no uncertain input" in printed


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    density = "where(x < edge, 1, 0)"
    of = posed(
        gas(density, "T", drift=2),
        x=(0, 10),
        cells=50,
        domain__boundary="reflecting",
        field__background=density,
        uncertain={"edge": uniform(4, 6), "T": uniform(1, 2)},
        chaos__order=3,
        particles__replicas=2,
    )
    return sgmpi.run(of, tmp_path_factory.mktemp("caveats") / "slab.h5")


@pytest.mark.parametrize("quantity", ["velocity", "temperature"])
def test_a_vacuum_has_no_statistics(slab, quantity, cli):
    words = "stats", slab.path, "--quantity", quantity, "--at", "x=9", "--below=1"
    printed = cli(*words)
    table, _, warning = printed.partition("sgmpi: warning: ")
    assert set(rows_of("\n".join(table.splitlines()[2:])).values()) == {"-"}
    assert warning == f"{quantity} has no value at any node, since there is no plasma there\n"
    found = json_of(cli(*words, "--json"))["value"]
    numbers = [found[name] for name in ("mean", "std", "mean_error", "probability")]
    assert {*numbers, *found["quantiles"].values(), *found["sobol_first"].values()} == {None}
    with pytest.warns(RuntimeWarning, match="no plasma there"):
        assert np.isnan(slab.band(quantity, at={"time": 0, "x": 9})).all()
    assert "given as zero" in slab.statistics(quantity).warnings[0]


def test_a_vacuum_at_some_nodes_is_left_out_with_a_word(slab):
    with pytest.warns(RuntimeWarning) as caught:
        law = slab.statistics("velocity", at={"time": 0, "x": 5.1})
    assert "8 of 16 nodes, since there is no plasma there; they stand for 50%" in str(
        caught[0].message
    )
    assert float(law.mean) == pytest.approx(2, abs=0.02)
    assert (law.by_node.isnull() == (slab.nodes.edge < 5)).all()
    for quantity, x in ("velocity", 1), ("density", 9):
        assert not slab.statistics_without_warning(quantity, {"time": 0, "x": x}).quick_warnings


def test_a_users_own_slice_of_a_vacuum_is_warned_of(slab):
    velocity = slab.profiles.velocity.isel(time=0)
    assert "those zeros are counted" in slab.statistics_without_warning(velocity[:, 25]).warnings[0]
    assert not slab.statistics_without_warning(velocity[:, 5]).quick_warnings


def test_a_species_has_no_temperature_at_nodes_that_lack_it(cli):
    plasma = gas(species="e"), gas("max(a, 0)", 3, species="ion")
    of = posed(*plasma, species=hydrogen(), uncertain__a=uniform(-1, 1), chaos__order=3)
    found = json_of(cli("stats", sgmpi.run(of).path, "--quantity=ion/temperature_x", "--json"))
    for kind in "peak", "value":
        assert (found[kind]["mean"], found[kind]["std"]) == pytest.approx((3, 0), abs=0.01)
        assert "at 2 of 4 nodes, since that species has no particles" in found[kind]["warnings"][0]


@pytest.fixture(scope="module")
def neutral(tmp_path_factory):
    of = posed(
        gas("n*(1 + 0.1*cos(x/2))", "T"),
        model="euler-poisson",
        cells=16,
        uncertain=TWO_INPUTS,
        chaos__order=2,
        field__solver="none",
        time__end=2,
    )
    return sgmpi.run(of, tmp_path_factory.mktemp("caveats") / "neutral.h5")


def test_a_neutral_gas_has_no_field(neutral, cli):
    for quantity in "field_norm", "field_energy", "field", "potential":
        for answer in json_of(
            cli("stats", neutral.path, "--quantity", quantity, "--json")
        ).values():
            assert answer["mean"] is None
            assert ["has no field" in line for line in answer["warnings"]] == [True]
    for ask in neutral.rate, lambda: neutral.band("field"):
        with pytest.warns(RuntimeWarning, match="has no field"):
            ask()


def test_rounding_has_no_rate_no_frequency_and_no_sobol_index(neutral, cli):
    with pytest.warns(RuntimeWarning, match="momentum is zero, up to rounding"):
        assert neutral.rate("momentum").isnull().all()
    with pytest.warns(RuntimeWarning, match="mass is constant, up to rounding"):
        assert neutral.frequency("mass").isnull().all()
    printed = cli("stats", neutral.path, "--quantity=momentum", "--peak")
    assert rows_of(printed)["Sobol index of n"] == "-"
    assert "the peak of momentum does not vary with the inputs" in printed
    assert "warning" not in printed


def test_a_node_without_a_wave_is_left_out_of_its_frequency():
    plasma = gas("1 + a*cos(x/2)", 0.01)
    changes = {"uncertain__a": uniform(-0.01, 0.01), "chaos__order": 2, "time__end": 12}
    result = sgmpi.run(posed(plasma, model="euler-poisson", cells=32, **changes))
    with pytest.warns(RuntimeWarning, match="at 1 of 3 nodes, since field_norm is zero"):
        frequency = result.frequency("field_norm", (0, 12))
    assert frequency.values == pytest.approx([1, np.nan, 1], abs=0.01, nan_ok=True)
