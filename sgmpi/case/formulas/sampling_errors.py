"""How wrong a formula's values at the centres of cells are, near places where it changes abruptly.

The formula is integrated along a short line through each place, and the integral is compared with
what the centres give. A plain jump is no error, since the centres move it by half a cell at most.
"""

import enum
from typing import NamedTuple

import numpy as np

from sgmpi.case.formulas.abrupt_changes import Grid, Places
from sgmpi.case.formulas.expression import Expression

_REACH = 7  # cells on each side of a place
_CELLS = 2 * _REACH + 1  # of a line
_FIRST_PIECES = 17  # of a cell; it is a prime, so that no usual wave is the same in every piece
_LEVELS = 15  # of refinement
_REFINED = 32  # pieces of a line that each level cuts again
_PIECES = 8  # into which it cuts each of them
_TOLERANCE = 0.1  # as a share of a feature's integral
_WIDEST = 4  # cells; a wider pulse counts as two jumps
_SHORTEST_PERIOD = 4.2  # cells; the centres of a shorter wave are a tenth off the cells' means
_FAINT = 1e-3  # of the background, below which an error is ignored
_SOARING = 3  # A decay that is this many times larger one cell earlier is too fast for the cells.
NEGLIGIBLE = 1e-9  # in normalised units; a smaller field is the tail of a pulse outside the run


class Kind(enum.Enum):
    """The ways in which the centres of cells can misrepresent a formula."""

    PULSE = enum.auto()  # a narrow feature is missed, or has the wrong strength
    WAVE = enum.auto()  # a wave or a train of pulses repeats too quickly
    NOT_FINITE = enum.auto()  # there is a pole, or a gap with no value, between the centres


class Unresolved(NamedTuple):
    """A feature that the cells along one axis do not resolve. Lengths are in cells."""

    kind: Kind
    node: int
    position: np.ndarray  # (axis,)
    width: float  # of one pulse or crest: its integral over its height
    period: float  # of a wave
    # For a pulse, this is the share of its integral that the centres give. For a wave, it is the
    # error of the centres' values, as a share of the wave's size.
    share: float


class _Lines:
    """A formula along one axis, on a line of `_CELLS` cells around each place.

    Arrays are (line, point). An offset is in cells from the start of its line.

    A jump just inside an end of the axis makes a thin layer there. To show it, the line wraps
    round a periodic axis, and the formula counts as zero beyond a wall and before t = 0. But a
    moving or oblique jump only passes through the end, so its line follows the formula onward.
    That is never done if the formula soars beyond an end, as exp(-t/0.01) does before t = 0.
    """

    def __init__(self, formula: Expression, grid: Grid, places: Places, along: int) -> None:
        self._formula = formula
        self._grid = grid
        self.along = along
        self._axis = grid.axes[along]
        self.places = places
        self.start = np.floor(places.position[along])[:, None] - _REACH
        self.centres = np.tile(np.arange(_CELLS) + 0.5, (len(places.node), 1))
        self.soars = self._soars_beyond(0, outward=-1)
        self._soars_at_far_end = self._soars_beyond(self._axis.cells, outward=1)
        self.soars |= self._soars_at_far_end
        alone = places.used[along] & (places.used.sum(axis=0) == 1)
        self._ends_matter = (alone | self.soars)[:, None]
        self._integrate()

    def _soars_beyond(self, end: int, outward: int) -> np.ndarray:
        """Return which lines cross this end, and change far more in the next cell than inside."""
        position = list(self.places.position[:, :, None])
        inside = np.clip(end - outward * np.arange(_REACH), 0, self._axis.cells)
        cells = np.append(inside, end + outward)
        position[self.along] = np.tile(cells.astype(float), (len(self.start), 1))
        values = self._formula(**self._grid.coordinates(self.places.node[:, None], position))
        values = np.clip(values, -1e200, 1e200)
        change = abs(values[:, -1] - values[:, 0])
        crosses = abs(self.start[:, 0] + _CELLS / 2 - end) < _CELLS / 2
        return crosses & (change > _SOARING * np.ptp(values[:, :-1], axis=1))

    def position(self, offset: np.ndarray) -> list[np.ndarray]:
        """Return the position on the grid of each offset."""
        found = list(self.places.position[:, :, None])
        cells = self.start + offset
        wraps = self._ends_matter & self._axis.periodic
        found[self.along] = np.where(wraps, cells % self._axis.cells, cells)
        return found

    def in_run(self, offset: np.ndarray) -> np.ndarray:
        """Return which offsets lie in the domain, and between the run's start and its end."""
        cells = self.position(offset)[self.along]
        return (cells >= 0) & (cells <= self._axis.cells)

    def _has_value(self, offset: np.ndarray) -> np.ndarray:
        """Return where the formula is not counted as zero.

        Time goes on past the end, so that a field which starts just before it is no pulse.
        """
        inside = self.in_run(offset)
        if self._axis.is_time:
            inside |= (self.start + offset >= 0) & ~self._soars_at_far_end[:, None]
        return inside | ~self._ends_matter

    def at(self, offset: np.ndarray, across: int = 0, shift: float = 0) -> np.ndarray:
        """Return the values, on lines that are moved by `shift` cells along the axis `across`."""
        position = self.position(offset)
        position[across] = position[across] + shift
        values = self._formula(**self._grid.coordinates(self.places.node[:, None], position))
        return np.where(self._has_value(offset), values, 0)

    def _integrate(self) -> None:
        """Make a midpoint rule, with ever smaller pieces where the bounds are furthest apart.

        It sets the rule's `offsets`, `weights` and `values`. `undefined` marks the points that
        have no finite value, and `unbounded` marks the lines on which the bounds stay infinite.
        """
        node, lines = self.places.node[:, None], np.arange(len(self.start))[:, None]
        length = 1 / _FIRST_PIECES
        offset = np.tile((np.arange(_CELLS * _FIRST_PIECES) + 0.5) * length, (len(lines), 1))
        offsets, values, weights = [], [], []
        for level in range(_LEVELS):
            offsets.append(offset)
            values.append(self.at(offset))
            weights.append(np.full(offset.shape, length))
            sides = [length if a == self.along else 0 for a in range(len(self._grid.axes))]
            position = self.position(offset)
            spread = self._grid.spread(self._formula, node, position, sides, clipped=False)
            spread = np.where(self._has_value(offset), spread, 0)
            if length > 1e-7:  # rounding can hide a pole from smaller pieces
                self.unbounded = (np.isinf(spread) & self.in_run(offset)).any(axis=1)
            size = (abs(_finite(np.hstack(values))) * np.hstack(weights)).sum(axis=1)
            if level == _LEVELS - 1 or (spread.max(axis=1) * length <= 1e-4 * size).all():
                break
            refined = np.argsort(-spread, axis=1, kind="stable")[:, :_REFINED]
            weights[-1][lines, refined] = 0
            length /= _PIECES
            within = (np.arange(_PIECES) - (_PIECES - 1) / 2) * length
            offset = (offset[lines, refined, None] + within).reshape(len(lines), -1)

        order = lines, np.hstack(offsets).argsort(axis=1, kind="stable")
        self.offsets, self.weights = np.hstack(offsets)[order], np.hstack(weights)[order]
        self.undefined = ~np.isfinite(np.hstack(values)[order]) & self.in_run(self.offsets)
        self.values = _finite(np.hstack(values)[order])

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over each cell, as (line, cell), of values at `offsets`."""
        lines = len(values)
        cell = np.minimum(self.offsets.astype(int), _CELLS - 1) + _CELLS * np.arange(lines)[:, None]
        sums = np.bincount(cell.ravel(), (values * self.weights).ravel(), lines * _CELLS)
        return sums.reshape(lines, _CELLS)


class _Background:
    """The parabola that most cells follow, within `span` cells of the middle of each line.

    It is made from medians, so that a pulse does not move it.
    """

    def __init__(self, means: np.ndarray, span: int) -> None:
        distance = np.arange(-span, span + 1)
        means = means[:, _REACH + distance]
        self._curvature = np.median(np.diff(means, 2), axis=1, keepdims=True) / 2
        means = means - self._curvature * distance**2
        self._slope = np.median(np.diff(means), axis=1, keepdims=True)
        self._level = np.median(means - self._slope * distance, axis=1, keepdims=True)

    def correct(self, offsets: np.ndarray, errors: np.ndarray) -> None:
        """Add the straight line that has these `errors` at two `offsets`. Both are (line, 2)."""
        slope = np.diff(errors) / np.diff(offsets)
        self._slope = self._slope + slope
        self._level = self._level + errors[:, :1] + slope * (_CELLS / 2 - offsets[:, :1])

    def __call__(self, offset: np.ndarray) -> np.ndarray:
        distance = offset - _CELLS / 2
        return self._level + self._slope * distance + self._curvature * distance**2


class _Measures(NamedTuple):
    """What each line shows, as arrays (line,). `Unresolved` says what the last three mean."""

    error: np.ndarray  # in the formula's units times cells, and zero if the line is resolved
    offset: np.ndarray
    width: np.ndarray
    period: np.ndarray
    share: np.ndarray


def unresolved_feature(
    formula: Expression, grid: Grid, places: Places, along: int
) -> Unresolved | None:
    """Return the worst feature near these places that the cells along one axis do not resolve.

    If several nodes have one, the narrowest is returned, since it sets the cells that are needed.
    """
    if not len(places.node):
        return None
    lines = _Lines(formula, grid, places, along)
    singular = _not_finite(lines)
    if singular:
        return singular

    # A wide pulse needs many cells to show its background, and a curved background needs few.
    tests = [
        (Kind.WAVE, _waves(lines)),
        (Kind.PULSE, _pulses(lines, span=_REACH)),
        (Kind.PULSE, _pulses(lines, span=3)),
    ]
    # The far tail of a Gaussian changes fast, but is too small to matter.
    height = (abs(lines.values) * lines.in_run(lines.offsets)).max(axis=1)
    matters = (height > 1e-6 * height.max()) & ~(lines.soars & (height < NEGLIGIBLE))
    for kind, measures in tests:
        error = measures.error * matters
        nodes = np.unique(places.node[error > 0])
        if not len(nodes):
            continue
        worst = [int((error * (places.node == node)).argmax()) for node in nodes]
        line = min(worst, key=lambda each: measures.width[each])
        width, period = measures.width[line], measures.period[line]
        if kind is Kind.WAVE and period < 1:
            period = _short_period(lines, line)
            width *= period / measures.period[line]
        place = _place(lines, line, measures.offset)
        return Unresolved(kind, *place, float(width), float(period), float(measures.share[line]))
    return None


def _not_finite(lines: _Lines) -> Unresolved | None:
    """Return a pole, or a gap with no value. A single such point, as in sin(x)/x, is harmless."""
    gaps = lines.undefined * lines.weights
    # Bounds can be infinite just because they are loose, so the values must soar too.
    usual = np.sort(abs(_finite(lines.at(lines.centres))))[:, [-2]]
    sizes = abs(lines.values) * lines.in_run(lines.offsets)
    poles = sizes * (sizes > 1e5 * usual) * lines.unbounded[:, None]
    for evidence, least in (gaps, 1e-6), (poles, 0):
        line = int(evidence.sum(axis=1).argmax())
        if evidence[line].sum() > least:
            offset = lines.offsets[np.arange(len(evidence)), evidence.argmax(axis=1)]
            place = _place(lines, line, offset)
            return Unresolved(Kind.NOT_FINITE, *place, width=0, period=0, share=0)
    return None


def _finite(values: np.ndarray) -> np.ndarray:
    """Return the values, with zero for any that is NaN or too large to sum."""
    return np.where(abs(values) < 1e200, values, 0)


def _place(lines: _Lines, line: int, offset: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the node and the position of one line's offset."""
    position = np.array([axis[line, 0] for axis in lines.position(offset[:, None])])
    return int(lines.places.node[line]), position


def _crests(values: np.ndarray) -> np.ndarray:
    """Return how many times the values rise and fall through their whole range."""
    return abs(np.diff(values)).sum(axis=-1) / (2 * np.ptp(values, axis=-1) + 1e-300)


def _pulses(lines: _Lines, span: int) -> _Measures:
    """Compare the integral of the peak in the middle of each line with the centres' sum.

    The background is taken from the cells within `span` of the middle.
    """
    means = lines.means(lines.values)
    background = _Background(means, span)

    def excess(offset: np.ndarray) -> np.ndarray:
        return _finite(lines.at(offset)) - background(offset)

    feature = lines.values - background(lines.offsets)
    largest = (abs(feature) * (abs(lines.offsets - _CELLS / 2) < span)).max(axis=1)
    central = abs(lines.offsets - _CELLS / 2) < _WIDEST / 2
    peak = np.arange(len(feature)), (abs(feature) * central).argmax(axis=1)
    middle = lines.offsets[peak][:, None]
    reach = _reach(lines, feature, middle, feature[peak])
    ends = middle + reach * [-1, 1]

    # A wave that is switched on also makes a peak, but one that does not level off beside it.
    rise = abs(excess(middle + 1.1 * reach * [-1, 1]) - excess(ends)).max(axis=1)

    # The tail of a very fast decay differs between the ends too, but a true jump lasts.
    lasting = np.ptp(excess(middle + np.maximum(reach, 0.5) * [-1, 1]), axis=1)

    # Over so short a stretch, its own ends give the background more exactly.
    at_ends = excess(ends)
    background.correct(ends, at_ends)
    feature = lines.values - background(lines.offsets)
    height = np.where(feature[peak] == 0, 1e-300, feature[peak])
    near = abs(lines.offsets - middle) <= reach
    pieces = abs(feature) * lines.weights * near
    width = pieces.sum(axis=1) / abs(height)

    integral = (pieces * lines.in_run(lines.offsets)).sum(axis=1)
    counted = (abs(lines.centres - middle) <= reach) & lines.in_run(lines.centres)
    sampled = (abs(excess(lines.centres)) * counted).sum(axis=1)
    error = abs(sampled - integral)
    jump = np.ptp(at_ends, axis=1)
    allowed = _TOLERANCE * integral + np.minimum(jump, lasting) / 2
    allowed += _FAINT * np.median(abs(means), axis=1)
    wrong = (error > allowed) & (width < _WIDEST) & (jump < abs(height) / 2)
    wrong &= rise < 0.02 * abs(height)
    # A small peak beside a far larger change may be only an error of the background.
    wrong &= abs(height) > largest / 4
    centroid = np.average(lines.offsets, axis=1, weights=pieces + 1e-300 * near)
    for across in range(len(lines.places.position)):
        if across != lines.along:
            wrong &= ~_grazes(lines, across, background, centroid, width, height)
    share = sampled / (integral + 1e-300)
    return _Measures(np.where(wrong, error, 0), centroid, width, np.zeros(len(width)), share)


def _reach(
    lines: _Lines, feature: np.ndarray, middle: np.ndarray, height: np.ndarray
) -> np.ndarray:
    """Return how far each peak reaches from its `middle`, as (line, 1).

    The stretch closes in on the peak, so that it leaves out the peak's neighbours in a train.
    """
    reach = np.full(middle.shape, 1.0 * _WIDEST)
    for _ in range(4):
        near = abs(lines.offsets - middle) <= reach
        width = (abs(feature) * lines.weights * near).sum(axis=1) / (abs(height) + 1e-300)
        # A narrow peak has room for long tails, such as those of an exponential decay.
        reach = np.maximum(1.5 * width, np.minimum(5 * width, 2)).clip(1e-6, _WIDEST)[:, None]
    return reach


def _grazes(
    lines: _Lines,
    across: int,
    background: _Background,
    middle: np.ndarray,
    width: np.ndarray,
    height: np.ndarray,
) -> np.ndarray:
    """Return which lines see a pulse only because they graze a broad shape, such as a disc.

    Two cells to one side of such a line, the pulse has become a plateau.
    """
    offset = middle[:, None] + (width[:, None] / 2 + 0.5) * np.array([-1, 0, 1])
    found = np.zeros(len(middle), bool)
    for shift in -2, 2:
        level = (lines.at(offset, across, shift) - background(offset)) / height[:, None]
        found |= (level.min(axis=1) > 0.5) & (np.ptp(level, axis=1) < 0.5)
    return found


def _waves(lines: _Lines) -> _Measures:
    """Compare the centres with the cells' means, where the formula rises and falls quickly."""
    means, in_run = lines.means(lines.values), lines.in_run(lines.centres)
    trend = np.polynomial.polynomial.polyfit(lines.centres[0], means.T, 2)
    ripple = lines.values - np.polynomial.polynomial.polyval(
        lines.offsets, trend[..., None], tensor=False
    )
    crests = np.maximum(_crests(ripple), 1)
    period = _CELLS / crests
    size = lines.means(abs(ripple)).sum(axis=1) + 1e-300
    # The pulses of a train are narrower than half of its period.
    extent = size / (np.ptp(ripple, axis=1) + 1e-300)
    width = np.where(extent < _CELLS / 4, extent / 2, _CELLS / 2) / crests
    samples = _finite(lines.at(lines.centres))
    misplaced = (abs(samples - means) * in_run).sum(axis=1)
    # A wave whose zeros lie on the centres has the right means, and yet is lost.
    sampled = abs(samples - np.polynomial.polynomial.polyval(lines.centres[0], trend))
    lost = ((lines.means(abs(ripple)) - sampled) * in_run).sum(axis=1)
    error = np.maximum(misplaced, lost)
    allowed = _TOLERANCE * size + _FAINT * abs(means).sum(axis=1)
    wrong = (error > allowed) & (period < _SHORTEST_PERIOD)
    return _Measures(error * wrong, lines.centres[:, _REACH], width, period, error / size)


def _short_period(lines: _Lines, line: int) -> float:
    """Return the period of a wave that is shorter than a cell, from ever shorter stretches."""
    # Evenly spaced points could themselves take a short wave for a long one.
    points = np.sort(np.random.default_rng(0).random(2048))
    for length in 8.0 ** -np.arange(-1, 12):
        offset = lines.places.position[lines.along, line] % 1 + _REACH + length * (points - 0.5)
        crests = _crests(_finite(lines.at(offset[None])[line]))
        if crests < 100:
            break
    return float(length / max(crests, 1))
