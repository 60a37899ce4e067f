"""In a case with [units], a value that lacks its unit is named, with the text that mends it."""

import re
import tomllib

import pytest
from helpers import gas, uniform

from sgmpi import InputError, load_case
from sgmpi.analysis.quality.advice import notes
from sgmpi.case.reading.files import shipped_cases
from sgmpi.case.reading.overrides import override, parse_assignment
from sgmpi.case.schema.forgotten_units import forgotten_units

WAVE = "E*tanh(t/rise)*sin(2*pi*(x/wavelength - f*t))"


def driven_wave(changes):
    document = tomllib.loads(shipped_cases()["driven_wave"].read_text())
    for key, value in changes.items():
        override(document, key, value)
    return document


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"time.step": 5e-13}, 'time.step = "5e-13*second"'),
        ({"time.end": 3e-10}, 'time.end = "3e-10*second"'),
        ({"output.snapshots": [0, 1e-10]}, 'output.snapshots = [0.0, "1e-10*second"]'),
        ({"output.history_every": 1e-12}, 'output.history_every = "1e-12*second"'),
        ({"domain.x": [0, 1.2e-4]}, 'domain.x = [0.0, "0.00012*metre"]'),
        ({"domain": {"x": [0, 1e-3], "cells": 1}}, 'domain.x = [0.0, "0.001*metre"]'),
        ({"constants.wavelength": 1.2e-4}, 'constants.wavelength = "0.00012*metre"'),
        ({"plasma.density": 1e19}, 'plasma[0].density = "1e+19*per_m3"'),
        ({"plasma.density": "1e19 + 1e17*cos(x)"}, '"(1e19 + 1e17*cos(x))*per_m3"'),
        ({"field.background": 1e19}, 'field.background = "1e+19*per_m3"'),
        ({"plasma.temperature": 10}, 'plasma[0].temperature = "10*eV"'),
        (
            {"plasma.temperature": "T", "uncertain.T": uniform(8, 12)},
            'uncertain.T.low = "8*eV" and uncertain.T.high = "12*eV"',
        ),
        ({"plasma.drift": 2e5}, 'plasma[0].drift = "200000*metre/second"'),
        ({"constants.E": 5e4}, f'field.electric = "{WAVE}*volt/metre"'),
        ({"domain.boundary": "reflecting", "field.potential": [0, 100]}, '[0.0, "100*volt"]'),
        ({"collisions.frequency": 1e9}, 'collisions.frequency = "1000000000/second"'),
        ({"constants.rise": 1e-10}, 'constants.rise = "1e-10*second"'),
        ({"uncertain.f": uniform(35e9, 37e9)}, 'uncertain.f.low = "35000000000/second" and'),
        ({"field.electric": "E*sin(2e11*t)"}, '"E*sin((2e11/second)*t)"'),
        ({"plasma.density": "1e19*per_m3*(x < 6e-5)"}, '"1e19*per_m3*(x < (6e-5*metre))"'),
        ({"time.step": "5e-13/second"}, 'wrong unit for a time; write time.step = "5e-13*second"'),
        ({"plasma.density": "1e19/metre^3"}, 'write plasma[0].density = "1e19*per_m3"'),
        ({"plasma.drift": "2e5*metre"}, 'write plasma[0].drift = "2e5*metre/second"'),
        ({"field.electric": "5e4*volt*sin(f*t)"}, '"5e4*sin(f*t)*volt/metre"'),
        ({"field.electric": "E*sin(2*pi*1e8*second*t)"}, '"E*sin(2*pi*1e8/second*t)"'),
        (
            {"field.electric": "E*sin(5e4*metre*x - 1e10*second*t)"},
            '"E*sin(5e4/metre*x - 1e10/second*t)"',
        ),
    ],
    ids=str,
)
def test_a_slip_gets_one_note_whose_text_mends_it(changes, text):
    (note,) = forgotten_units(driven_wave(changes))
    assert text in note
    lines = re.split(r" and (?=\S+ = )", note.partition("write ")[2])
    assert forgotten_units(driven_wave(changes | dict(map(parse_assignment, lines)))) == []


def test_a_case_written_wholly_without_units_is_mended_to_the_one_with_them():
    bare = {
        "constants": {"wavelength": 120e-6, "rise": 0.1e-9, "E": 5e4},
        "uncertain.f": uniform(35e9, 37e9),
        "plasma": [gas(1e19, 10)],
        "time": {"step": 0.5e-12, "end": 0.3e-9},
    }
    found = forgotten_units(driven_wave(bare))
    lines = [line for note in found for line in note.partition("write ")[2].split(" and ")]
    mended = load_case(driven_wave(bare | dict(map(parse_assignment, lines))))
    right = load_case("driven_wave")
    assert (mended.schedule.steps, mended.mesh) == (right.schedule.steps, right.mesh)
    assert mended.applied.driver()(20.0)[0] == pytest.approx(right.applied.driver()(20.0)[0])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"time": {"step": 0.2, "end": 150}, "output.snapshots": [0, 0.4, 50]},
        {"domain.x": [0, "4*pi"], "plasma": [gas("1 + 1e-5*cos(x/2)", 1, 0.5)]},
        {"domain.x": [0, 1]},
        {"plasma.temperature": "1 + 9*exp(-(x - 8)^2)"},
        {"plasma.density": "1e19*per_m3*(x < 6e-5*metre)*exp(-(x/(metre*2e-5))^2)"},
        {"field.electric": "E*(abs(t - 1e-10*second) < 2e-11*second)*sin(2e11*t/second)"},
        {"plasma.density": "1e19*per_m3*(1 + 1e-5*cos(2*pi*x/wavelength))*(x < 8)"},
        {"plasma": [gas(0.9, 1), gas(0.1, 10)]},
        {"plasma": [gas(1, "10*eV"), gas(1e-4, 0.01, 5)]},
        {"plasma.drift": "sqrt(2*100*eV)", "plasma.temperature": "eV*(1 + x)"},
        {"time.end": "10*wavelength", "collisions.frequency": "inf"},
        {"field": {"electric": "1e-4*sin(1.4*t)", "magnetic": [0, 0, "0.1*tesla"]}},
        {"field.electric": "1e-5*x*volt/metre"},
        {"field.solver": "none", "time": {"step": 5000, "end": 1e6}},
    ],
    ids=str,
)
def test_plausible_bare_numbers_and_right_units_get_no_note(changes):
    assert forgotten_units(driven_wave(changes)) == []


def test_the_note_says_what_the_number_stands_for():
    (note,) = notes(load_case("driven_wave", {"plasma.temperature": 10}))
    assert note.startswith("plasma[0].temperature has no unit, so 10 stands for 100 eV")


def test_a_refusal_names_the_forgotten_unit_that_caused_it():
    with pytest.raises(InputError, match=r'time\.end: .*write time\.step = "5e-13\*second"'):
        load_case("driven_wave", {"time.step": 5e-13})
