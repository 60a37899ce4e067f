"""Exports in SI, and what they say of numbers that do not exist."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import box, gas, posed, run, uniform
from scipy import constants

import sgmpi
from sgmpi.output.storage.hdf5 import open_alone

DEBYE = (constants.epsilon_0 * 10 / (1e19 * constants.e)) ** 0.5
FREQUENCY = (1e19 * constants.e**2 / (constants.epsilon_0 * constants.m_e)) ** 0.5
# These are for a line, whose totals are per square metre.
UNITS = {
    "density": (1e19, "m⁻³"),
    "velocity": (DEBYE * FREQUENCY, "m/s"),
    "temperature": (10, "eV"),
    "temperature_x": (10, "eV"),
    "field": (10 / DEBYE, "V/m"),
    "potential": (10, "V"),
    "mass": (1e19 * DEBYE * constants.m_e, "kg/m²"),
    "momentum": (1e19 * DEBYE**2 * FREQUENCY * constants.m_e, "N s/m²"),
    "field_norm": (10 / DEBYE**0.5, "V/√m"),
} | {
    f"{kind}_energy": (1e19 * DEBYE * 10 * constants.e, "J/m²")
    for kind in ("kinetic", "field", "total")
}
POWERS = {"variance": 2, "variance_error": 2}
POWERS |= dict.fromkeys(["value", "mean", "std", "mean_error", "quantile_0.05", "quantile_0.95"], 1)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """The box is uncertain, and the plasma ends at an uncertain place within it."""
    of = posed(
        gas("where(x < edge, 1, 0)", 0.01, 1),
        cells=16,
        x=(0, "L"),
        units={"density": 1e19, "temperature": 10},
        uncertain={"edge": uniform(2, 6), "L": uniform(15, 17)},
        **{"chaos.order": 1, "time.end": 0.2, "particles.replicas": 2},
    )
    return sgmpi.run(of, tmp_path_factory.mktemp("exports") / "run.h5")


@pytest.mark.parametrize("nodes", [[], ["--nodes"]], ids=["statistics", "nodes"])
def test_every_column_is_converted_to_si(result, cli, nodes):
    cli("export", result.path, "-o", "plain", *nodes)
    cli("export", result.path, "-o", "si", "--si", *nodes)
    paths = sorted(Path("plain").iterdir())
    assert len(paths) == 2
    for path in paths:
        plain, si = pd.read_csv(path), pd.read_csv(Path("si", path.name))
        assert list(si.drop(columns="unit")) == list(plain)
        factors, symbols = zip(*map(UNITS.get, plain.quantity), strict=True)
        assert tuple(si.unit) == symbols
        for column in plain.drop(columns="quantity"):
            factor = {"time": 1 / FREQUENCY, "x": DEBYE, "x_at_node": DEBYE}.get(column, 1)
            factor = factor * np.array(factors) ** POWERS.get(column.removeprefix("error_"), 0)
            np.testing.assert_allclose(si[column], factor * plain[column], 1e-6, err_msg=column)


def test_si_needs_units_and_leaves_openpmd_as_it_is(result, cli):
    assert "has no [units]" in cli("export", run().path, "--si", "-o", "refused", status=2)
    assert not Path("refused").exists()
    assert "in joules" in cli("export", result.path, "--si", "--format=openpmd", "-o", ".")
    with open_alone("run.openpmd/data_0.h5") as file:
        assert file["data/0/meshes/temperature_mean"].attrs["unitSI"] == pytest.approx(
            10 * constants.e, abs=0
        )
        comment = file.attrs["comment"].decode()
    assert "no plasma" in comment
    assert "share" in comment


def test_tables_mark_a_vacuum(result, cli):
    assert "has_plasma is 0 there" in cli("export", result.path, "-o", ".")
    cli("export", result.path, "-o", ".", "--nodes")
    table = pd.read_csv("run.profiles.csv")
    assert table.query("quantity == 'field'").has_plasma.isna().all()
    velocity = table.query("quantity == 'velocity' and time == 0")
    # The plasma ends at x = 2.85 or 5.15, with equal probability, and cells are about 1 wide.
    assert list(velocity.has_plasma.iloc[[0, 4, 8]]) == pytest.approx([1, 0.5, 0])
    assert (velocity.iloc[8][["mean", "std", "quantile_0.05", "quantile_0.95"]] == 0).all()
    nodes = pd.read_csv("run.profiles.nodes.csv").query("quantity == 'velocity' and time == 0")
    assert np.array_equal(nodes.has_plasma, nodes.x_at_node - nodes.L / 32 < nodes.edge)


def test_tables_say_where_the_cells_of_an_uncertain_box_are(cli):
    domain = box(4, 4, sides=[3, "L"])
    path = sgmpi.run(posed(gas(), domain=domain, uncertain__L=uniform(3, 5), chaos__order=1)).path
    assert "share of it along y," in cli("export", path, "--nodes")
    table = pd.read_csv(f"{path.stem}.profiles.nodes.csv")
    assert list(table)[-5:] == ["L", "weight", "has_plasma", "y_share", "y_at_node"]
    assert list(table.y_share[:4]) == pytest.approx([1 / 8, 3 / 8, 5 / 8, 7 / 8])
    np.testing.assert_allclose(table.y_at_node, table.y_share * table.L)


def test_only_order_zero_gets_a_note_on_its_spread(cli):
    assert "note" not in cli("export", run().path)
    assert "one node shows no spread" in cli("export", run(chaos__order=0).path)


def test_paraview_s_file_holds_the_pattern_of_the_names(result, cli):
    cli("export", result.path, "--format=openpmd", "-o", ".")
    pattern = Path("run.openpmd/paraview.pmd").read_bytes()[:-1]  # ParaView drops the line's end.
    with open_alone(Path("run.openpmd", pattern.decode().replace("%T", "2"))) as file:
        assert file.attrs["iterationFormat"] == pattern
