"""The functions that a formula may use, and bounds on their values over intervals."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.case.formulas.tabulated import Tabulated

Function = Callable[..., Any]
Bounds = tuple[Any, Any]  # the least and the greatest value

_UNARY = "sin cos tan sinh cosh tanh exp expm1 log log10 log2 log1p sqrt abs sign floor ceil"


def _sech(a: np.ndarray) -> np.ndarray:
    return 1 / np.cosh(a)


def _erf(a: np.ndarray) -> np.ndarray:
    from scipy import special  # It is slow to import, and few formulas need it.

    return special.erf(a)


def _erfc(a: np.ndarray) -> np.ndarray:
    from scipy import special

    return special.erfc(a)


# Each name has its function, and the number of arguments that it takes.
FUNCTIONS: dict[str, tuple[Function, int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{
        prefix + name: (getattr(np, "arc" + name), 2 if name == "tan2" else 1)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
        for prefix in ("a", "arc")
    },
    "sech": (_sech, 1),
    "erf": (_erf, 1),
    "erfc": (_erfc, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "minimum": (np.minimum, 2),
    "maximum": (np.maximum, 2),
    "hypot": (np.hypot, 2),
    "where": (np.where, 3),
}


@dataclass(frozen=True)
class Chain:
    """A chain of comparisons such as a < b <= c, which holds if each of its `tests` does."""

    tests: tuple[Function, ...]

    def __call__(self, *sides: np.ndarray) -> np.ndarray:
        each = (test(*sides[i : i + 2]) for i, test in enumerate(self.tests))
        return functools.reduce(np.logical_and, each)


def bounds(function: Function, *arguments: Bounds) -> Bounds:
    """Return bounds on a function's value, given the bounds on each of its arguments.

    The bounds may be wider than the true range. They are NaN where they are unknown.
    """
    if isinstance(function, Tabulated):
        return function.bounds(*arguments[0])
    if isinstance(function, Chain):
        links = [bounds(test, *arguments[i : i + 2]) for i, test in enumerate(function.tests)]
        return functools.reduce(lambda a, b: bounds(np.logical_and, a, b), links)
    if function in (np.equal, np.not_equal):
        return _equality(function, *arguments)
    if function is np.mod:
        return _remainder(*arguments)
    points = itertools.product(*_possible_extremes(function, arguments))
    values = [np.asarray(function(*point), float) for point in points]
    least, greatest = functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)
    pole = _has_pole(function, arguments)
    if np.any(pole):
        return np.where(pole, -np.inf, least), np.where(pole, np.inf, greatest)
    return least, greatest


def _possible_extremes(function: Function, arguments: Sequence[Bounds]) -> list[list[Any]]:
    """Return, for each argument, the values at which the function may be least or greatest.

    Besides the ends, these are zero, and the crests and troughs of a wave.
    """
    found = []
    for low, high in arguments:
        if low is high:
            found.append([low])
        elif function in (np.add, np.subtract, np.multiply):
            found.append([low, high])
        else:
            found.append([low, high, np.clip(0, low, high)])
    low, high = arguments[0]
    if low is high:
        return found
    if function in (np.sin, np.cos):
        first = np.ceil(low / (np.pi / 2))
        found[0] += [np.minimum((first + n) * np.pi / 2, high) for n in range(4)]
    return found


def _has_pole(function: Function, arguments: Sequence[Bounds]) -> Any:
    """Return where the function passes from one infinity to the other, within the bounds."""
    low, high = arguments[0]
    if function is np.tan:
        return np.floor(low / np.pi + 0.5) < np.floor(high / np.pi + 0.5)
    if function is np.divide:
        least_divisor, greatest_divisor = arguments[1]
        return (least_divisor < 0) & (greatest_divisor >= 0)
    if function is np.power:
        exponent, _ = arguments[1]
        return (low < 0) & (high >= 0) & (exponent < 0) & (np.mod(exponent, 2) == 1)
    return False


def _remainder(dividend: Bounds, divisor: Bounds) -> Bounds:
    """Return bounds on `%`. Where it may jump, they are zero and the divisor."""
    corners = list(itertools.product(dividend, divisor))
    quotients = np.broadcast_arrays(*(np.floor_divide(a, b) for a, b in corners))
    remainders = np.broadcast_arrays(*(np.mod(a, b) for a, b in corners))
    low, high = divisor
    smooth = (np.ptp(quotients, axis=0) == 0) & (low * high > 0)
    return (
        np.where(smooth, np.min(remainders, axis=0), np.minimum(low, 0)),
        np.where(smooth, np.max(remainders, axis=0), np.maximum(high, 0)),
    )


def _equality(test: Function, left: Bounds, right: Bounds) -> Bounds:
    """Return bounds on `==` or `!=`."""
    low, high = bounds(np.subtract, left, right)
    always, sometimes = 1.0 * ((low == 0) & (high == 0)), 1.0 * ((low <= 0) & (high >= 0))
    return (always, sometimes) if test is np.equal else (1 - sometimes, 1 - always)
