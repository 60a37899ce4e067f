"""Finding a feature of a formula that is too narrow for the points at which it is sampled."""

import numpy as np

from sgmpi.case.expression import Expression

_GROUP = 16  # of points, which are searched together
_SUSPECTS = 16  # groups
_PARTS, _LEVELS = 32, 6
_TOLERANCE = 0.02  # in a cell's average, against the formula's mean size


def narrow_feature(
    formula: Expression, inputs: dict[str, float], x: np.ndarray, points_in_cell: int
) -> float | None:
    """Where the samples at x miss a cell's average, if they do. A plain jump does not count.

    Samples cannot show what lies between them, so the formula's bounds say where to look.
    """
    spacing, values = x[1] - x[0], formula(x=x, **inputs)
    size = abs(values).mean() + 1e-300

    def trend(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return abs(values.take(last + 2, mode="clip") - values.take(first - 2, mode="clip"))

    def play(middle: np.ndarray, width: float) -> np.ndarray:
        low, high = formula.bounds(middle - width / 2, middle + width / 2, **inputs)
        return np.nan_to_num(high - low)

    first = np.minimum(np.arange(0, len(x), _GROUP), len(x) - _GROUP)
    excess = play(x[first] + spacing * (_GROUP - 1) / 2, spacing * _GROUP)
    excess = (excess - trend(first, first + _GROUP - 1)) / size
    suspects = np.argsort(-excess)[: min(_SUSPECTS, (excess > _TOLERANCE).sum())]
    if not len(points := (first[suspects, None] + np.arange(_GROUP)).ravel()):
        return None

    middle, value, missed = x[points], values[points], np.zeros(len(points))
    for level in range(_LEVELS):
        width = spacing / _PARTS ** (level + 1)
        parts = middle[:, None] + width * (np.arange(_PARTS) - (_PARTS - 1) / 2)
        finer = np.nan_to_num(formula(x=parts, **inputs))
        missed += (finer.mean(axis=1) - value) / _PARTS**level
        widest = np.arange(len(points)), play(parts, width).argmax(axis=1)
        middle, value = parts[widest], finer[widest]
    allowed = _TOLERANCE * points_in_cell * size + trend(points, points) / 2
    worst = (abs(missed) - allowed).argmax()
    return float(x[points[worst]]) if abs(missed[worst]) > allowed[worst] else None
