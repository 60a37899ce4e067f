"""The catalogue is the one home of what is known of each quantity."""

import re

import numpy as np
import pytest
from helpers import box, gas, hydrogen, posed

import sgmpi
from sgmpi.case.units import CHARGE, ELECTRON_MASS, Units
from sgmpi.output.diagnostics import catalogue
from sgmpi.output.diagnostics.catalogue import CATALOGUE, describe, quantities_of
from sgmpi.output.diagnostics.quantity import Dimensions


def test_an_unknown_name_is_an_error_and_gets_no_unit():
    with pytest.raises(sgmpi.InputError, match="unknown quantity 'ion/densty'; did you mean"):
        describe("ion/densty")
    with pytest.raises(sgmpi.InputError, match="unknown quantity 'mass_y'"):
        describe("mass_y")


def test_a_name_finds_its_record_whatever_its_species_axis_or_mode():
    assert describe("ion/velocity_z") is describe("velocity")
    assert describe("fourier[1,-1]").name == "fourier"
    assert describe("temperature_x").dimensions is Dimensions.TIME
    assert describe("temperature").dimensions is Dimensions.TIME_AND_SPACE


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("record", CATALOGUE, ids=lambda record: record.name)
def test_a_units_size_agrees_with_its_powers(record, axes):
    """Dimensional analysis, in which one physical particle stands for n lambda^3 of them."""
    units = Units(density=3e17, temperature=7)
    size, _, (length, mass, time, current) = record.unit(units, axes)
    particles = units.density * units.debye_length**3
    unit_time = 1 / units.plasma_frequency
    expected = units.debye_length**length * (particles * ELECTRON_MASS) ** mass * unit_time**time
    expected *= (particles * CHARGE / unit_time) ** current
    # A count of particles has no dimension, and nor has the "per particle" in a temperature.
    counts = {"density": 1, "f": 1, "f_v": 1, "temperature": -1, "energy": -1}
    counts |= dict.fromkeys(("number", "born", "absorbed", "emitted", "flux"), 1)
    counts |= dict.fromkeys(("collisions", "collisions_beyond", "ionization_rate"), 1)
    counts |= {"energy_distribution": 1, "energy_probability": 1.5, "mean_energy": -1}
    expected *= particles ** counts.get(record.name, 0)
    assert size == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_run_measures_exactly_what_the_catalogue_lists():
    of = posed(
        gas(species="e"),
        gas(species="ion"),
        species=hydrogen(),
        domain=box(8),
        field__electric=0.1,
        particles__count=500,
    )
    with sgmpi.Simulation(of) as run:
        measured = {"history": run.history(), "profiles": run.profiles()}
    for group in measured:
        names = quantities_of(of.settings)[group]
        assert sorted(measured[group]) == sorted(names)
        assert all(np.min(measured[group][n]) >= 0 for n in names if not describe(n).signed)


def test_a_species_cannot_take_the_name_of_a_later_quantity(monkeypatch):
    def with_entropy(settings):
        found = quantities_of(settings)
        return found | {"history": (*found["history"], "entropy")}

    monkeypatch.setattr("sgmpi.output.storage.layout.quantities_of", with_entropy)
    of = posed(gas(species="entropy"), species={"entropy": {"charge": -1, "mass": 1}})
    with pytest.raises(sgmpi.InputError, match=r"species\.entropy: that name is taken"):
        sgmpi.Simulation(of)


def test_the_manual_names_every_stored_quantity(root):
    page = (root / "docs/result-file.md").read_text()
    for name in {describe(each).name for each in catalogue.HISTORIES + catalogue.PROFILES}:
        assert re.search(rf"[`/]{name}(_x)?`", page), name
