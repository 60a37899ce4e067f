"""Reading and judging cases with walls and sources."""

import numpy as np
import pytest
from helpers import case, gas, hydrogen, open_box, posed, uniform

import sgmpi
from sgmpi.analysis.quality.advice import advice
from sgmpi.analysis.quality.case_notes import unit_slips

INLET = {"wall": "x_low", "density": 1, "temperature": 1}
SYMMETRY = {"potential": "symmetry"}
BACKGROUND = {"field.background": 1}
EMISSION = "walls.x_high.secondary"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.boundary": "periodic"}, "walls.x_low: the axis x is periodic"),
        ({"walls.y_low": {}}, "walls.y_low: the domain has no such axis"),
        ({"walls.left": {}}, "walls.left: unknown wall; .*x_low"),
        ({"source[0].wall": "y_high"}, r"source\[0\].wall: the domain has no such axis"),
        ({"source[0].species": "ions"}, r"source\[0\].species: .*'ions'.*did you mean 'ion'"),
        ({"walls.x_low.particles": {"e": "thermal"}}, "walls.x_low.particles: .*'e'"),
        ({"walls.x_low.particles": "absorb"}, "did you mean 'absorbing'"),
        ({"walls.x_high.particles": "thermal"}, "x_high.temperature: is required for electron and"),
        ({"walls.x_high.temperature": 1}, 'x_high.temperature: is for .* "thermal"'),
        ({"walls.x_high.reflection": "3*gamma"}, "reflection: is a share, at most 1, .* gamma"),
        ({"walls.x_high.potential": "flaoting"}, "did you mean 'floating'"),
        ({"walls.x_high.capacitance": 1}, 'capacitance: needs a formula.*"floating"'),
        ({"walls.x_low.capacitance": 0}, "x_low.capacitance: .*(positive|zero)"),
        ({f"{EMISSION}.yield": "gamma - 0.1"}, r"secondary\[0\].yield: is negative .*gamma"),
        ({f"{EMISSION}.yield": "1 - energy"}, r"secondary\[0\].yield: is negative .*energy"),
        ({f"{EMISSION}.emits": "photon"}, r"secondary\[0\].emits: .*'photon'"),
        ({"source[0].density": -1}, r"source\[0\].density: .*negative"),
        ({"source[0].density": "1 - t"}, r"source\[0\].density: is negative .*t = "),
        ({"source[0].rate": 1}, r"source\[0\].rate: does not apply"),
        ({"source": {"species": "ion", "rate": "5 - x", "temperature": 1}}, "rate: is negative"),
        ({"source": {"species": "ion", "temperature": 1}}, "rate: is required"),
        ({"source[0].temperature": {"electron": 1}}, "which this source does not make"),
        ({"source[0].density": 0, "source[1].density": 0}, "no plasma at the start"),
        ({"source[0].drift": -3}, r"source\[0\].drift: points out of the box.* is positive"),
        ({"walls.x_low.potential": "grounded"}, "write 0 for a grounded wall"),
        ({"walls.x_low.particles": "symmetry"}, "a choice of the key potential"),
        ({"source": []}, r"plasma: is required, unless there is a \[\[source\]\]"),
        ({"species.ion.subcycle": 0}, "species.ion.subcycle: must be"),
        ({"field.solver": "none"}, "x_high.potential: needs a field"),
        ({"walls.x_low": {**SYMMETRY}}, "changes the net charge in the box"),
        ({"particles.delta_f": True}, "particles.delta_f: .* makes the run open"),
        ({"output.particles": 5}, "output.particles: .* makes the run open"),
        ({"chaos.nodes": 7}, "chaos: .* a population of its own"),
        ({"model": "euler-poisson"}, "euler-poisson"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(sgmpi.InputError, match=message):
        case("floating_sheath", changes)


def test_symmetry_planes_alone_cannot_hold_a_net_charge():
    planes = {"domain.boundary": "reflecting", "walls": {"x_low": SYMMETRY, "x_high": SYMMETRY}}
    assert not posed(gas(), **planes).settings.open
    with pytest.raises(sgmpi.InputError, match="symmetry planes alone enclose a net charge"):
        posed(gas(), field__background=0.5, **planes)
    assert posed(gas(), field__background=0.5).mesh.periodic  # It is neutralised, as it always was.


def test_subcycling_opens_a_run_and_keeps_its_background():
    species = hydrogen()
    species["ion"]["subcycle"] = 4
    of = posed(gas(species="e"), gas(0.25, species="ion"), species=species)
    assert of.settings.open
    assert sgmpi.run(of).profiles["charge_density"].mean() == pytest.approx(0, abs=1e-3)


def test_a_species_may_be_called_walls_in_a_closed_run():
    species, plasma = {"walls": {"charge": -1, "mass": 1}}, gas(species="walls")
    assert posed(plasma, species=species).plasma.species[0].name == "walls"
    with pytest.raises(sgmpi.InputError, match=r"species\.walls: .*taken"):
        open_box(plasma=plasma, species=species)


def test_an_open_run_has_no_background_unless_it_asks():
    bare, neutral = (sgmpi.run(open_box(plasma=gas(), **keys)) for keys in ({}, BACKGROUND))
    assert bare.profiles["potential"][0].max() == pytest.approx((4 * np.pi) ** 2 / 8, rel=0.01)
    assert abs(neutral.profiles["potential"][0]).max() < 0.01


@pytest.mark.parametrize("name", ["floating_sheath", "magnetised_source_2d", "pierce"])
def test_the_stored_case_is_the_same_case(name, tmp_path):
    first = sgmpi.load_case(name)
    (tmp_path / "again.toml").write_text(first.toml)
    again = sgmpi.load_case("again.toml")
    assert again.toml == first.toml
    assert np.array_equal(again.populations.weight, first.populations.weight)


def test_the_new_units_fit_together():
    def value(formula):
        units = {"density": 1e16, "temperature": 4}
        return posed(gas(), units=units, constants={"c": formula}).settings.constants["c"]

    assert value("pascal/kelvin/per_m3") == pytest.approx(1 / 1.380649e-23)
    assert value("amu") == pytest.approx(1822.888, rel=1e-6)
    assert value("hertz*second") == pytest.approx(1)
    assert value("ampere/metre^2 / (per_m3*metre/second)") == pytest.approx(1 / 1.602176634e-19)
    assert value("farad/metre") == pytest.approx(1 / 8.8541878e-12, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time.step": 2}, "radians in a step"),
        ({"time.step": 0.4}, "skips over the field: lower time.step"),
        ({"species.ion.subcycle": 200}, "lower species.ion.subcycle"),
        ({"domain.cells": 8}, "the Debye length of electron should reach"),
        ({"particles.count": 500}, "too few particles a cell"),
        (
            {"particles.precision": "single", "time": {"step": 1e-6, "end": 1}, "output": {}},
            "hardly",
        ),
    ],
)
def test_advice_judges_the_plasma_that_the_sources_will_give(changes, words):
    assert words in "\n".join(advice(case("floating_sheath", changes)))


def test_a_symmetry_plane_is_the_cure_for_cold_ions_at_a_wall():
    slab = [gas("x < 40", T, species=name) for name, T in (("e", 1), ("ion", 1e-3))]
    keys = {"species": hydrogen(100), "domain.boundary": "reflecting", "x": [0, 100], "cells": 100}
    assert 'potential = "symmetry"' in "\n".join(advice(posed(*slab, **keys)))
    assert "ring" not in "\n".join(advice(posed(*slab, walls__x_low=SYMMETRY, **keys)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"walls.x_high.capacitance": 2e-7}, '"2e-07*farad/metre^2"'),
        ({"walls.x_high.capacitance": "1e-7*farad"}, "wrong unit for a capacitance in 1D"),
        ({"source.rate": 1e21}, '"1e+21*per_m3/second"'),
        ({"source.rate": "1e21*per_m3"}, "wrong unit for a rate of births"),
        ({"species.ion.mass": 1.67e-27}, '"1.006*amu"'),
    ],
)
def test_a_slip_with_a_unit_gets_a_note(changes, words):
    source = {"species": ["e", "ion"], "rate": "1e21*per_m3/second", "temperature": "4*eV"}
    keys = {"units": {"density": 1e16, "temperature": 4}, "species": hydrogen(), "source": source}
    assert not unit_slips(open_box(**keys))
    assert words in "\n".join(unit_slips(open_box(**keys, **changes)))


def test_a_short_late_pulse_is_found():
    pulse = INLET | {"density": "(t > 100)*(t < 100.2)"}
    result = sgmpi.run(open_box(source=pulse, field__solver="none", time__end=101))
    assert result.history["mass"][-1].item() == pytest.approx(0.2 / (2 * np.pi) ** 0.5, rel=0.01)


def test_the_header_says_what_each_wall_does(cli):
    printed = cli("check", "floating_sheath")
    assert "x_low: thermal for electron, absorbing for ion, grounded" in printed
    assert "x_high: absorbing, with secondary emission, floating" in printed
    assert "ion through x_low" in printed


def test_every_number_may_be_uncertain():
    wall = {"particles": "thermal", "temperature": "a", "reflection": "a/3", "capacitance": "a"}
    wall |= {"potential": "a*t", "secondary": {"yield": "a", "temperature": "a"}}
    sources = [INLET | {"density": "a", "temperature": "a", "drift": "a"}]
    of = open_box(uncertain={"a": uniform(1, 2)}, walls__x_high=wall, source=sources)
    a, rules = (
        np.array([of.chaos.node(k)["a"] for k in range(of.chaos.nodes)]),
        of.populations.walls,
    )
    found = rules.temperature[1, 0], 3 * rules.reflection[1, 0], rules.floating[0].capacitance
    assert np.allclose([*found, rules.emissions[0].yields[:, 0], rules.emissions[0].temperature], a)
