"""Finding a feature of an initial profile that is too narrow for the points that sample it."""

import itertools
from typing import NamedTuple

import numpy as np

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.formulas.sampling import Sampling
from sgmpi.case.units import UserUnits

# For one, two and three axes: how many samples along each axis are searched as one group, and
# into how many pieces along each axis a closer look cuts a box.
_GROUP = {1: 16, 2: 8, 3: 4}
_PIECES = {1: 32, 2: 8, 3: 4}
_MOST_GROUPS = 16  # that get a closer look
_LEVELS = 6  # of closer looks
_TOLERANCE = 0.02  # in a cell's average, as a share of the formula's mean size


class Feature(NamedTuple):
    """A feature that the samples miss."""

    place: str  # as a message gives it
    spacing: float  # between the samples, in the case's own units


def _lattice(*sides: np.ndarray) -> np.ndarray:
    """Return every combination of one value from each side, as (axis, point)."""
    return np.reshape(np.meshgrid(*sides, indexing="ij"), (len(sides), -1))


class _Samples:
    """A formula's values at one node, along the axes that it uses.

    Arrays of positions, and of the samples' indices, have the axis first.
    """

    def __init__(self, formula: Expression, inputs: dict[str, float], sampling: Sampling) -> None:
        self._formula = formula
        self._inputs = inputs
        mesh = sampling.mesh
        used = [a for a in sampling.varying if mesh.names[a] in formula.variables]
        self.names = [mesh.names[a] for a in used]
        self.dimensions = len(used)
        self.in_cell = np.prod([sampling.in_cell[a] for a in used])
        self.spacing = np.array([[mesh.axes[a].spacing / sampling.in_cell[a]] for a in used])
        self._origin = np.array([[sampling.points[name].flat[0]] for name in self.names])
        values = formula(**sampling.points, **inputs)
        self._values = values.reshape([values.shape[a] for a in used])
        self._last = np.array(self._values.shape)[:, None] - 1
        self.mean_size = abs(self._values).mean() + 1e-300

    def position(self, index: np.ndarray) -> np.ndarray:
        """Return the coordinates of the samples that have these indices."""
        return self._origin + self.spacing * index

    def trend(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Return how much the samples differ at the corners just outside each block of them."""
        sides = zip(np.maximum(first - 2, 0), np.minimum(last + 2, self._last), strict=True)
        return np.ptp([self._values[corner] for corner in itertools.product(*sides)], axis=0)

    def _spread(self, middle: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Return the gap between the formula's bounds over each box, or 0 if it is unknown."""
        boxes = zip(middle - width / 2, middle + width / 2, strict=True)
        low, high = self._formula.bounds(dict(zip(self.names, boxes, strict=True)), **self._inputs)
        return np.nan_to_num(high - low)

    def doubtful(self) -> np.ndarray:
        """Return the indices of the samples in the groups where the bounds most pass the trend."""
        group = _GROUP[self.dimensions]
        starts = (np.clip(np.arange(0, n, group), 0, max(n - group, 0)) for n in self._values.shape)
        first = _lattice(*starts)
        last = np.minimum(first + group - 1, self._last)
        spread = self._spread(self.position((first + last) / 2), self.spacing * (last - first + 1))
        excess = (spread - self.trend(first, last)) / self.mean_size
        worst = np.argsort(-excess)[: min(_MOST_GROUPS, (excess > _TOLERANCE).sum())]
        index = first[:, worst, None] + _lattice(*[np.arange(group)] * self.dimensions)[:, None]
        return np.minimum(index.reshape(self.dimensions, -1), self._last)

    def missed(self, index: np.ndarray) -> np.ndarray:
        """Return an estimate of the formula's mean around each of these samples, less the sample.

        The box around a sample is cut into pieces, and so is the piece with the widest bounds.
        """
        count = self.dimensions
        pieces = _PIECES[count]
        offsets = _lattice(*[np.arange(pieces) - (pieces - 1) / 2] * count)
        middle = self.position(index)
        value = self._values[tuple(index)]
        missed = np.zeros(len(value))
        share = np.ones(len(value))
        for level in range(_LEVELS):
            width = self.spacing[:, None] / pieces ** (level + 1)
            closer = middle[:, :, None] + width * offsets[:, None]
            points = dict(zip(self.names, closer, strict=True))
            finer = np.nan_to_num(self._formula(**points, **self._inputs))
            missed += (finer.mean(axis=1) - value) * share
            spreads = self._spread(closer, width)
            widest = np.arange(len(value)), spreads.argmax(axis=1)
            # The piece that is followed stands for those like it, as along a thin sheet.
            alike = (spreads >= spreads[widest][:, None] / 2).sum(axis=1)
            share = share * np.minimum(alike, pieces ** (count - 1)) / pieces**count
            middle = closer[:, *widest]
            value = finer[widest]
        return missed


def narrow_feature(
    formula: Expression,
    inputs: dict[str, float],
    sampling: Sampling,
    units: UserUnits | None = None,
) -> Feature | None:
    """Return the place where the samples give a cell's average most wrongly, if there is one.

    Samples cannot show what lies between them, so the formula's bounds say where to look. A plain
    jump does not count. `inputs` holds the inputs' values, and the place is written in `units`.
    """
    samples = _Samples(formula, inputs, sampling)
    index = samples.doubtful()
    if not index.size:
        return None
    # A jump that cuts a corner may hide more than half of itself from the sample in the middle.
    jump = samples.trend(index, index) * (1 - 0.5**samples.dimensions)
    excess = abs(samples.missed(index)) - (_TOLERANCE * samples.in_cell * samples.mean_size + jump)
    if excess.max() <= 0:
        return None
    units = units or UserUnits(None)
    position = zip(samples.names, samples.position(index)[:, excess.argmax()], strict=True)
    place = ", ".join(f"{name} = {units.length(value, '.6g')}" for name, value in position)
    return Feature(place, float(samples.spacing.max()))
