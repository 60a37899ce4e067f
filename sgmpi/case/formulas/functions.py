"""What a formula may compute with, at points and over intervals."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

Function = Callable[..., Any]
Bounds = tuple[Any, Any]  # the least and the greatest value

_UNARY = "sin cos tan sinh cosh tanh exp expm1 log log10 log2 log1p sqrt abs sign floor ceil"


def _sech(a: np.ndarray) -> np.ndarray:
    return 1 / np.cosh(a)


# Each with the number of its arguments.
FUNCTIONS: dict[str, tuple[Function, int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{
        prefix + name: (getattr(np, "arc" + name), 2 if name == "tan2" else 1)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
        for prefix in ("a", "arc")
    },
    "sech": (_sech, 1),
    "erf": (special.erf, 1),
    "erfc": (special.erfc, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "minimum": (np.minimum, 2),
    "maximum": (np.maximum, 2),
    "hypot": (np.hypot, 2),
    "where": (np.where, 3),
}


@dataclass(frozen=True)
class Chain:
    """Comparisons such as a < b <= c."""

    tests: tuple[Function, ...]

    def __call__(self, *sides: np.ndarray) -> np.ndarray:
        each = (test(*sides[i : i + 2]) for i, test in enumerate(self.tests))
        return functools.reduce(np.logical_and, each)


def bounds(function: Function, *arguments: Bounds) -> Bounds:
    """Bounds on a function, given those on its arguments. They may be loose, or NaN if unknown."""
    if isinstance(function, Chain):
        links = [bounds(test, *arguments[i : i + 2]) for i, test in enumerate(function.tests)]
        return functools.reduce(lambda a, b: bounds(np.logical_and, a, b), links)
    # The functions here turn only at zero, or at the first two crests and troughs of a wave.
    candidates = [[low, high, np.clip(0, low, high)] for low, high in arguments]
    low, high = arguments[0]
    if function in (np.sin, np.cos, np.tan):
        first = np.ceil(low / (np.pi / 2))
        candidates[0] += [np.minimum((first + n) * np.pi / 2, high) for n in range(4)]
    elif function is np.mod:
        turn = np.ceil(low / arguments[1][0]) * arguments[1][0]
        candidates[0] += [np.clip(turn + side * (high - low), low, high) for side in (-1e-6, 1e-6)]
    values = [np.asarray(function(*each), float) for each in itertools.product(*candidates)]
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)
