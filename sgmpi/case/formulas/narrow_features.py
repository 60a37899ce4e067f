"""Finding a feature of a formula that is too narrow for the points at which it is sampled."""

import itertools
from typing import NamedTuple

import numpy as np

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.units import UserUnits

# By the number of axes: the points that are searched together, and the parts of a closer look.
_GROUP, _PARTS = (16, 8, 4), (32, 8, 4)  # along each
_SUSPECTS = 16  # groups
_LEVELS = 6
_TOLERANCE = 0.02  # in a cell's average, against the formula's mean size


class Feature(NamedTuple):
    place: str
    spacing: float  # of the samples


def _lattice(*sides: np.ndarray) -> np.ndarray:
    """Every combination, as (axis, point)."""
    return np.reshape(np.meshgrid(*sides, indexing="ij"), (len(sides), -1))


def narrow_feature(
    formula: Expression,
    inputs: dict[str, float],
    sampling: Sampling,
    units: UserUnits | None = None,
) -> Feature | None:
    """Where the samples miss a cell's average, if they do. A plain jump does not count.

    Samples cannot show what lies between them, so the formula's bounds say where to look.
    Points and their indices have the axis first.
    """
    used = [a for a in sampling.varying if sampling.mesh.names[a] in formula.variables]
    names, count = [sampling.mesh.names[a] for a in used], len(used)
    group, parts = _GROUP[count - 1], _PARTS[count - 1]
    spacing = np.array([[sampling.mesh.axes[a].spacing / sampling.in_cell[a]] for a in used])
    origin = np.array([[sampling.points[name].flat[0]] for name in names])
    values = formula(**sampling.points, **inputs)
    values = values.reshape([values.shape[a] for a in used])
    size, ends = abs(values).mean() + 1e-300, np.array(values.shape)[:, None] - 1

    def trend(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        sides = zip(np.maximum(first - 2, 0), np.minimum(last + 2, ends), strict=True)
        return np.ptp([values[corner] for corner in itertools.product(*sides)], axis=0)

    def play(middle: np.ndarray, width: np.ndarray) -> np.ndarray:
        boxes = zip(middle - width / 2, middle + width / 2, strict=True)
        low, high = formula.bounds(dict(zip(names, boxes, strict=True)), **inputs)
        return np.nan_to_num(high - low)

    first = _lattice(*(np.clip(np.arange(0, n, group), 0, max(n - group, 0)) for n in values.shape))
    last = np.minimum(first + group - 1, ends)
    excess = play(origin + spacing * (first + last) / 2, spacing * (last - first + 1))
    excess = (excess - trend(first, last)) / size
    if not len(suspects := np.argsort(-excess)[: min(_SUSPECTS, (excess > _TOLERANCE).sum())]):
        return None
    points = first[:, suspects, None] + _lattice(*[np.arange(group)] * count)[:, None]
    points = np.minimum(points.reshape(count, -1), ends)

    middle, value = origin + spacing * points, values[tuple(points)]
    missed, around = np.zeros(len(value)), _lattice(*[np.arange(parts) - (parts - 1) / 2] * count)
    share = np.ones(len(value))
    for level in range(_LEVELS):
        width = spacing[:, None] / parts ** (level + 1)
        closer = middle[:, :, None] + width * around[:, None]
        finer = np.nan_to_num(formula(**dict(zip(names, closer, strict=True)), **inputs))
        missed += (finer.mean(axis=1) - value) * share
        plays = play(closer, width)
        widest = np.arange(len(value)), plays.argmax(axis=1)
        # The part that is followed stands for its like, as along a thin sheet.
        like = (plays >= plays[widest][:, None] / 2).sum(axis=1)
        share = share * np.minimum(like, parts ** (count - 1)) / parts**count
        middle, value = closer[:, *widest], finer[widest]
    in_cell = np.prod([sampling.in_cell[a] for a in used])
    # A jump that cuts a corner may hide more than half of itself from the sample in the middle.
    allowed = _TOLERANCE * in_cell * size + trend(points, points) * (1 - 0.5**count)
    worst = (abs(missed) - allowed).argmax()
    if abs(missed[worst]) <= allowed[worst]:
        return None
    units = units or UserUnits(None)
    place = zip(names, (origin + spacing * points)[:, worst], strict=True)
    return Feature(
        ", ".join(f"{name} = {units.length(x, '.6g')}" for name, x in place), float(spacing.max())
    )
