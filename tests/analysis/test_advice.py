"""Advice on walls, on fast particles and on order 0, and the units that messages speak."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import WHOLE_CASES, box, case, gas, hydrogen, long, posed, uniform
from scipy import constants

import sgmpi
from sgmpi.analysis.quality.advice import advice, notes
from sgmpi.analysis.quality.cold_walls import cold_species_at_walls
from sgmpi.analysis.quality.relativity import speeds_near_light
from sgmpi.case.reading.overrides import parse_assignment

SI = {"units": {"density": 1e19, "temperature": 10}}
PLASMA_FREQUENCY = (1e19 * constants.e**2 / (constants.epsilon_0 * constants.m_e)) ** 0.5
DEBYE_LENGTH = (constants.epsilon_0 * 10 / (1e19 * constants.e)) ** 0.5


def between_walls(density=1, ion_temperature=1e-3, **changes):
    plasma = gas(density, species="e"), gas(density, ion_temperature, species="ion")
    keys = {"domain": box(100, walls="x", sides=[100]), "species": hydrogen(100), "time.end": 50}
    return posed(*plasma, **keys | changes)


def plane(walls):
    return box(32, 32, walls=walls, sides=[32, 32])


@pytest.mark.parametrize(
    ("changes", "walls", "cause"),
    [
        ({"density": "x < 40"}, "wall at x = 0,", "the uneven plasma"),
        ({"density": "x > 60", **SI}, f"wall at x = {100 * DEBYE_LENGTH:.4g} m,", "the uneven"),
        ({"density": "1 + 0.1*(x < 40)"}, "walls at x = 0 and x = 100,", "the uneven plasma"),
        ({"plasma[0].temperature": "1 + x/100"}, "walls at x = 0 and x = 100,", "the uneven"),
        ({"field.background": 0.01}, "walls at x = 0 and x = 100,", "the plasma's net charge"),
        ({"field.potential": [0, 0.1]}, "walls at x = 0 and x = 100,", "field.potential"),
        ({"field.potential": [0, "t > 40"]}, "walls at x = 0 and x = 100,", "field.potential"),
        ({"field": {"electric": "0.1*(x > 90)", "solver": "none"}}, "wall at x = 100,", "field.e"),
        ({"domain": plane("y"), "field.electric": [0, 0.1]}, "walls at y = 0 and y = 32,", "field"),
        ({"domain": plane("y"), "density": "y < 12"}, "wall at y = 0,", "the uneven plasma"),
        ({"domain": plane("y"), "density": "2 + cos(pi*x/16)"}, "walls at y = 0 and", "the uneven"),
        (
            {"domain": box(8, 8, 8, walls="z"), "field.potential": "z > 1"},
            "walls at z = 0 and z = 12.57,",
            "field.potential",
        ),
        (
            {"uncertain.T": uniform(0, 2), "ion_temperature": "T^4", "density": "x < 40"},
            "wall at x = 0,",
            "the uneven plasma",
        ),
    ],
    ids=str,
)
def test_a_cold_species_at_a_wall_with_a_field_is_named(changes, walls, cause):
    (line,) = [line for line in advice(between_walls(**changes)) if "wall" in line]
    assert line.startswith(f"species ion is cold and meets the {walls}")
    assert f"from {cause}" in line


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"density": "x < 40", "ion_temperature": 1},
        {"density": "abs(x - 30) < 20"},
        {"density": "x < 40", "field.solver": "none"},
        {"density": "x < 40", "domain.boundary": "periodic"},
        {"field.potential": 3},
        {"field.potential": [0, 5], "ion_temperature": 1},
        {"domain": plane("y"), "field.electric": [0.1, 0]},
    ],
    ids=str,
)
def test_there_is_no_word_on_walls_without_cold_contact_and_a_field(changes):
    assert cold_species_at_walls(between_walls(**changes)) == []


@pytest.mark.parametrize("name", WHOLE_CASES)
def test_no_shipped_case_is_told_of_walls_light_or_units(name):
    shipped = sgmpi.load_case(name)
    assert cold_species_at_walls(shipped) + speeds_near_light(shipped) == []
    assert not any("unit" in line for line in notes(shipped))


@pytest.mark.parametrize(("temperature", "rings"), [long(1e-3, True), long(1, False)])
def test_the_advice_on_walls_is_given_where_the_density_does_ring(temperature, rings):
    changes = {"time": {"step": 0.2, "end": 100}, "particles.count": 5e4}
    slab = between_walls("x < 40", temperature, **changes)
    density = sgmpi.run(slab).profiles["ion/density"].values[-1, 0, :8]
    assert (abs(np.diff(density, 2)).max() > 0.3) == rings
    assert bool(cold_species_at_walls(slab)) == rings


def falling_through(volts):
    return (2 * constants.e * volts / constants.m_e) ** 0.5


@pytest.mark.parametrize(
    ("changes", "key", "speed"),
    [
        ({"plasma.temperature": "2e4*eV"}, "plasma[0].temperature", falling_through(3e4)),
        ({"plasma.drift": "1e8*sin(x)*metre/second"}, "plasma[0].drift", 1e8),
        (
            {"plasma.distribution": "exp(-(v - 100)^2/2)"},
            "plasma[0].distribution",
            100 * falling_through(5),
        ),
        (
            {
                "plasma.distribution": "exp(-100*(speed - 10)^2)",
                "plasma.temperature": "2e3*eV",
                "domain.velocity_dimensions": 3,
            },
            "plasma[0].distribution",
            10 * falling_through(1e3),
        ),
        (
            {"domain.boundary": "reflecting", "field.potential": [0, "5e4*volt"]},
            "field.potential",
            falling_through(5e4),
        ),
        (
            {"field.electric": "1e6*volt/metre", "time.end": "1e-9*second"},
            "field.electric",
            constants.e / constants.m_e * 1e6 * 1e-9,
        ),
    ],
    ids=str,
)
def test_speeds_near_that_of_light_are_named(changes, key, speed):
    (line,) = [line for line in advice(posed(gas(), **SI, **changes)) if "light" in line]
    assert line.startswith(key)
    share = float(re.search(r"or ([\d.]+) times", line)[1])
    assert share == pytest.approx(speed / constants.c, abs=0.006)


def test_slow_particles_are_not_told_of_light():
    ions = gas(1, "2e4*eV", species="ion")
    assert speeds_near_light(posed(ions, gas(species="e"), species=hydrogen(), **SI)) == []
    crossed = {"electric": "1e6*volt/metre", "magnetic": [0, 0, "tesla"]}
    assert speeds_near_light(posed(gas(), field=crossed, time__end=200, **SI)) == []
    assert speeds_near_light(posed(gas(1, 1e4))) == []
    narrow = gas(1, "2e4*eV", distribution="exp(-(v/0.01)^2/2)")
    assert speeds_near_light(posed(narrow, **SI)) == []
    at_rest = gas(1, 1, -100, distribution="exp(-(v - 100)^2/2)")
    assert speeds_near_light(posed(at_rest, **SI)) == []


def test_a_run_that_a_resonance_heats_to_near_the_speed_of_light_says_so():
    field = {"electric": "5*sin(t)", "magnetic": [0, 0, 1], "solver": "none"}
    of = posed(gas(), cells=4, field=field, time__end=40, particles__count=1000, **SI)
    assert speeds_near_light(of) == []
    result = sgmpi.run(of)
    (line,) = [line for line in result.warnings if "light" in line]
    assert line in result.verdict.notes
    # At the cyclotron resonance, the speed grows as E t / 2.
    speed = 5 * 40 / 2 * falling_through(5)
    share = float(re.search(r"reached .* or ([\d.]+) times", line)[1])
    assert share == pytest.approx(speed / constants.c, rel=0.03)


def test_a_speed_that_was_foreseen_is_not_told_twice():
    result = sgmpi.run(posed(gas(1, "2e4*eV"), **SI))
    (line,) = [line for line in result.warnings if "light" in line]
    assert line.startswith("plasma[0].temperature")


def test_the_vacuum_needs_no_particles():
    def lines(count, **changes):
        slab = posed(gas("x < 8"), x=(0, 64), particles__count=count, **changes)
        return "\n".join(advice(slab))

    assert "too few" not in lines(1000)
    assert "too few particles a cell where there is plasma, 50:" in lines(400)
    collisions = {"operator": "dougherty", "frequency": 20}
    assert "collision frequency times the step reaches 2" in lines(1000, collisions=collisions)


def test_order_0_is_noted_everywhere(cli):
    words = "landau_linear", "--set=chaos.order=0", "--set=particles.count=1e4", "--set=time.end=1"
    note = "one node for alpha, and one node shows no spread"
    assert note in cli("check", *words)
    header, _, summary = cli(*words).partition("conservation")
    assert note in header
    assert note in summary
    assert any(note in line for line in sgmpi.open_result("landau_linear.h5").warnings)


@pytest.mark.parametrize("design", ["gauss", "regression"])
def test_order_0_of_one_input_names_it_and_its_key(design):
    fixed = uniform(1, 2) | {"order": 0}
    (note,) = notes(case(uncertain__T=fixed, plasma__temperature="T", chaos__design=design))
    assert "no spread" in note
    assert note.endswith("Raise uncertain.T.order")
    assert "alpha" not in note


def test_a_case_in_si_is_answered_in_si(cli):
    changes = {
        "time": {"step": "5e-12*second", "end": "1e-10*second"},
        "output.velocity": ["-1e6*metre/second", "1e6*metre/second"],
        "particles.count": 1e4,
        "domain.cells": 8,
        "chaos.order": 1,
    }
    Path("si.toml").write_text(sgmpi.load_case("driven_wave", changes).toml)
    printed = cli("si.toml")
    assert "20 of 5e-12 s, to t = 1e-10 s" in printed
    result = sgmpi.open_result("si.h5")
    for text in (
        f"the plasma frequency, {PLASMA_FREQUENCY:.3g} rad/s",
        f"cells are 1.5e-05 m wide, more than the Debye length, {DEBYE_LENGTH:.3g} m",
        "window, -1e+06 m/s to 1e+06 m/s",
    ):
        assert text in printed
        assert text in "\n".join(result.warnings)
    assert not re.search(r"t = [-+.\de]+(?![-+.\de]| s)", printed.partition("conservation")[2])
    work = result.history.work.values[-1] * 1e19 * DEBYE_LENGTH * 10 * constants.e
    least, most = re.search(r"work +(\S+) to (\S+) J/m²", printed).groups()
    assert [float(least), float(most)] == pytest.approx([work.min(), work.max()], rel=1e-3)
    assert result.history.time[-1] == pytest.approx(1e-10 * PLASMA_FREQUENCY)


def test_a_suggested_step_can_be_typed_into_a_case_in_si():
    keys = SI | {
        "field.solver": "none",
        "collisions": {"operator": "landau", "coulomb_logarithm": 12},
        "time.step": "1e-7*second",
    }
    (line,) = advice(posed(gas(), cells=1, **keys))
    setting = re.search(r'time.step = "[125]e-\d\d\*second"', line)[0]
    assert advice(posed(gas(), cells=1, **keys | dict([parse_assignment(setting)]))) == []
