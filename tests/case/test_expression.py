import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgmpi import InputError
from sgmpi.case.formulas.expression import Expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*3^2", 18),
        ("-2^2", -4),
        ("2^3**2", 512),
        ("2^-1", 0.5),
        ("1_000 + 1e3 + .5 + 05", 2005.5),
        ("where(0 < x <= 2 and not x > 5, 7, 8)", 7),
        ("(x > 1) - (x > 3 or x < 0)", 1),
        ("lambda*cos(pi)", -3),
        ("2×π − µ", 2 * np.pi - 4),
        ("max(x, 3) + atan2(0, 1)", 3),
    ],
)
def test_values(text, value):
    assert Expression(text, {"lambda": 3.0, "μ": 4.0}, ["x"])(x=2.0) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpah", "did you mean 'alpha'"),
        ("coss(1)", "did you mean 'cos'"),
        ("0,5", "decimal comma"),
        ("cos(0,5)", "decimal comma"),
        ("2pi", "operator"),
        ("2(1 + alpha)", "for a product"),
        ("(1", "brackets"),
        ("", "missing"),
        ("1 if alpha else 2", "where"),
        ("alpha.real", "no meaning"),
        ("__import__('os')", "no meaning"),
        ("(" * 300 + "1" + ")" * 300, "nested"),
        ("-" * 1000 + "1", "nested"),
        ("1+" * 3000 + "1", "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text, {}, ["alpha"])


def test_huge_powers_overflow_instead_of_hanging():
    assert Expression("9^9^9^9", {})() == np.inf


def test_equality_is_by_meaning_and_survives_pickling():
    formula = Expression("1 + k*x^2 < 3", {"k": 2.0}, ["x"])
    assert pickle.loads(pickle.dumps(formula)) == Expression("1.0+2*x**2<3", {}, ["x"])
    assert formula != Expression("1 + 3*x^2 < 3", {}, ["x"])


_pieces = st.sampled_from([*"x1.e+-*/^()<=, ", "**", "//", "cos", "where", "and", "not", "pi", "²"])


@settings(max_examples=600)
@given(st.text() | st.lists(_pieces, max_size=12).map("".join))
def test_any_text_gives_numbers_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert Expression(text, {}, ["x"])(x=np.arange(3.0)).dtype == float


_formulas = st.recursive(
    st.sampled_from(["x", "2.0", "0.25"]),
    lambda part: (
        st.tuples(part, st.sampled_from("+-*"), part).map(" ".join) | part.map("-({})".format)
    ),
)


@given(_formulas)
def test_arithmetic_agrees_with_python(text):
    assert Expression(text, {}, ["x"])(x=1.5) == eval(text, {"x": 1.5})


@pytest.mark.parametrize(
    "text",
    [
        *[
            "1/x",
            "1/(1 - x)",
            "x^-1",
            "x^-2",
            "x^3",
            "tan(x)",
            "sin(3*x)*cos(x)",
            "x % 1.5",
            "3 % (x + 5)",
        ],
        *["abs(x) < 1 < x^2 + 0.5", "x == 1", "x != 1", "where(x, 2, -1)", "sech(x) - floor(x)"],
    ],
)
def test_bounds_hold_every_value(text):
    formula = Expression(text, {}, ["x"])
    low, high = np.sort(np.random.default_rng(0).uniform(-4, 4, (2, 300, 1)), axis=0)
    points = np.clip(np.arange(-4, 4, 1 / 64), low, high)
    values = formula(x=points)
    least, greatest = formula.bounds({"x": (low, high)})
    assert not (values < least - 1e-12).any()
    assert not (values > greatest + 1e-12).any()
    assert not np.isnan([least, greatest]).any()
