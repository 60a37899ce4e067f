"""A hint names the cause, knows the field's usual words, and never steers to other physics."""

import re
from pathlib import Path

import numpy as np
import pytest

from sgmpi import InputError, load_case
from sgmpi.case.formulas.expression import Expression
from sgmpi.case.reading.files import shipped_cases

CLEAN = shipped_cases()["landau_linear"].read_text()
DENSITY = '"1 + alpha*cos(k*x)"'
STEP = "step = 0.1"
LAW = "high = 0.15 }"


def message(old, new):
    """Return the error for a good case in which one piece of text has been replaced."""
    assert old in CLEAN
    Path("case.toml").write_text(CLEAN.replace(old, new))
    with pytest.raises(InputError) as caught:
        load_case("case.toml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "meant"),
    [
        ("[particles]", '[particles]\nshape = "CIC"', "linear"),
        ("[particles]", '[particles]\nshape = "TSC"', "quadratic"),
        ("[particles]", '[particles]\nshape = "NGP"', "nearest"),
        ("[particles]", '[particles]\nprecision = "float32"', "single"),
        ("[particles]", '[particles]\nprecision = "float"', "single"),
        ("[particles]", "[particles]\nprecision = 32", "single"),
        ("[particles]", '[particles]\nprecision = "Float64"', "double"),
        ("[particles]", '[particles]\ndtype = "float32"', "precision"),
        ("[particles]", "[particles]\nparticles = 5", "count"),
        ('"uniform"', '"Gaussian"', "normal"),
        ("cos(k*x)", "cos(kx)", "k*x"),
        ("alpha*cos", "alphacos", "alpha*cos"),
        ("cos(k*x)", "ln(k*x)", "log"),
        ("cells = 100", "nx = 100", "cells"),
        ("[[plasma]]", "[[plasma]]\nvelocity = 3", "drift"),
        (STEP, "dt = 0.1", "step"),
    ],
)
def test_the_usual_word_is_known(old, new, meant):
    assert message(old, new).endswith(f"did you mean '{meant}'?")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"uniform"', '"logistic"'),
        ('"uniform"', '"triangular"'),
        ("[domain]", '[domain]\nboundary = "aperiodic"'),
        ("[domain]", '[domain]\nboundary = "dielectric"'),
        ("[time]", '[fluid]\nscheme = "weno3"\n[time]'),
        ("cos(k*x)", "sinc(k*x)"),
        ("cos(k*x)", "sqr(k*x)"),
        ("cos(k*x)", "cos(k*t)"),
        ("temperature = 1", "vth = 1"),
    ],
)
def test_other_physics_is_not_guessed(old, new):
    assert "did you mean" not in message(old, new)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (LAW, "high = 0.15, }", "the comma before the closing }"),
        (", " + LAW, ",\n" + LAW, "line break"),
        (STEP, 'step = "1d-3"', "1e-3"),
        (STEP, "step = 5d-1", "5e-1"),
        (STEP, "step = 1.D0", "1e0"),
        (STEP, "step = 0.5,", "the comma at the end"),
        (STEP, "step = 0.5;", "the semicolon at the end"),
        (STEP, "step = .5", "a digit on each side"),
        (STEP, "step: 0.5", "write ="),
        (STEP, "```toml", "copied with the case"),
        (STEP, 'step = "np.pi"', "plain pi"),
        (DENSITY, '"cos(x)²"', "^2"),
        (DENSITY, '"2 + cos x"', "cos(x)"),
        (DENSITY, '"|x|"', "abs("),
        ("temperature = 1", 'temperature = "10 eV"', "no unit"),
        ("temperature = 1", "temperature = 10 eV", "no unit"),
    ],
)
def test_a_habit_from_another_language_is_told_what_to_write(old, new, cause):
    after_the_line = re.sub(r"^.*?'(?:[^']*)': ", "", message(old, new))
    assert cause in after_the_line


@pytest.mark.parametrize(("join", "value"), [("+", 1999), ("*", 1), ("-", -1997)])
def test_a_flat_formula_of_any_length_is_read(join, value):
    assert Expression(join.join("x" * 1999), {}, ["x"])(x=np.ones(1)) == value


def test_an_error_in_a_file_that_is_not_utf_8_says_that_too():
    Path("case.toml").write_text(CLEAN.replace("Linear", "表示"), "cp932")
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_case("case.toml")
