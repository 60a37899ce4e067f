"""From measurements back to the inputs, by Bayes's rule."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, special
from threadpoolctl import threadpool_limits

from sgmpi.analysis.node_values import NodeValues
from sgmpi.analysis.predictions import Prediction
from sgmpi.analysis.statistics import Statistics
from sgmpi.chaos.basis import Chaos, Input
from sgmpi.chaos.bayes import Draws, Likelihood, draw_posterior, standard_at
from sgmpi.errors import InputError
from sgmpi.text import listed, plural

MOST_MEASUREMENTS = 10_000
# Chance gives a surprising misfit less often than the first, and a bad one than the second.
_SURPRISING, _BAD = 1e-3, 1e-6
_GAP = 25  # Between two peaks, a hundredth of the draws spans so many times its usual width.
_UNCHANGED = 0.05  # No probability of an input that is left as it was has moved by more.
_DRAW = "draw"
# It takes what `Result.statistics` does, and gives no warnings.
StatisticsOf = Callable[..., Statistics]


class Measurements(NamedTuple):
    """All measurements in one list, with what each replica predicts for them at each node."""

    copies: np.ndarray  # (replica, node, measurement)
    measured: np.ndarray
    error: np.ndarray


def _broadcast(given: Any, like: xr.DataArray, role: str) -> np.ndarray:
    """Return the measured values or their errors, with one for each entry of `like`."""
    try:
        if isinstance(given, xr.DataArray):
            if strange := set(given.dims) - set(like.dims):
                raise ValueError(f"it has the dimension {listed(sorted(map(str, strange)))}")
            given = (
                xr.align(given, like, join="exact")[0].broadcast_like(like).transpose(*like.dims)
            )
        values = np.broadcast_to(np.asarray(given, float), like.shape).ravel()
    except (TypeError, ValueError) as error:
        sizes = ", ".join(f"{dim}: {size:,}" for dim, size in like.sizes.items()) or "one number"
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{role}: does not match the prediction of {like.name or 'the array'} ({sizes}): "
            f"{cause}. Select or interpolate the prediction at the measured times and places"
        ) from None
    if not np.isfinite(values).all():
        raise InputError(f"{role}: has values that are not finite; leave those measurements out")
    return values


def _of_one_quantity(values: NodeValues, measured: Any, error: Any) -> Measurements:
    like = values.labelled(np.broadcast_to(0.0, np.prod(values.shape, dtype=int)))
    if like.size > MOST_MEASUREMENTS:
        raise InputError(
            f"{values.name}: has {like.size:,} values, and the limit is {MOST_MEASUREMENTS:,} "
            "measurements; select those that were measured, or average them"
        )
    measured, error = _broadcast(measured, like, "measured"), _broadcast(error, like, "error")
    if not (error > 0).all():
        raise InputError("error: is each measurement's standard deviation, and must be positive")
    copies, present = values.copies()
    if not present.all():
        nodes = plural(int((~present).any(axis=(0, 2)).sum()), "node")
        raise InputError(f"{values.name}: has no value at {nodes}, so it cannot be calibrated on")
    return Measurements(copies, measured, error)


def gathered(
    statistics_of: StatisticsOf, predicted: Any, measured: Any, error: Any
) -> Measurements:
    """Return the arguments of `Result.calibrate` as one list, or raise `InputError`."""
    several = isinstance(predicted, list | tuple) and not all(
        np.isscalar(p) and not isinstance(p, str) for p in predicted
    )
    if not several:
        predicted, measured, error = [predicted], [measured], [error]
    if np.isscalar(error):
        error = [error] * len(predicted)
    for role, given in ("measured", measured), ("error", error):
        if not np.iterable(given) or len(list(given)) != len(predicted):
            raise InputError(f"{role}: needs an entry for each of the {len(predicted)} predictions")
    parts = [
        _of_one_quantity(statistics_of(each).node_values, value, bar)
        for each, value, bar in zip(predicted, measured, error, strict=True)
    ]
    count = sum(len(each.measured) for each in parts)
    if not 0 < count <= MOST_MEASUREMENTS:
        raise InputError(
            f"there must be from 1 to {MOST_MEASUREMENTS:,} measurements, not {count:,}"
        )
    # A prediction without replicas stands for the same in each.
    replicas = max(len(each.copies) for each in parts)
    if any(len(each.copies) not in (1, replicas) for each in parts):
        raise InputError("the predictions have different numbers of replicas")
    copies = [np.broadcast_to(each.copies, (replicas, *each.copies.shape[1:])) for each in parts]
    return Measurements(
        np.concatenate(copies, axis=2),
        np.concatenate([each.measured for each in parts]),
        np.concatenate([each.error for each in parts]),
    )


def _widening(draws: Draws, count: int) -> float:
    """Return the factor on the errors that would make a bad fit a usual one.

    The misfit to the prior counts too, since a polynomial can reach any value far enough out.
    """

    def excess(log_factor: float) -> float:
        return float(
            (draws.seen_misfits * np.exp(-2 * log_factor) + draws.seen_squares).min() - count
        )

    nearest = draws.seen_squares.min()  # With many inputs, no draw is quite at the prior's centre.
    return float(np.exp(optimize.brentq(lambda log: excess(log) - nearest, 0, 350)))


class Posterior:
    """The probability distribution of the inputs, given some measurements.

    `Result.calibrate` makes one. Read `warnings` before you trust it.

    Attributes
    ----------
    samples : xarray.Dataset
        Draws of the inputs, along the dimension `draw`. It has a variable for each input.

    Examples
    --------
    >>> start = result.history.field_norm.sel(time=0)
    >>> posterior = result.calibrate(start, measured=0.6, error=0.02)
    >>> round(float(posterior.samples.alpha.mean()), 2)
    0.12
    """

    def __init__(self, chaos: Chaos, data: Measurements, statistics_of: StatisticsOf) -> None:
        if chaos.nodes == 1:
            raise InputError("there is nothing to infer: the run has no input, or only one node")
        if _DRAW in chaos.names:
            raise InputError(f"an input is called {_DRAW}, as the samples' dimension is; rename it")
        self._chaos, self._statistics_of, self.data = chaos, statistics_of, data
        with threadpool_limits(1):  # Otherwise the draws would depend on the machine's cores.
            likelihood = Likelihood(chaos, *data)
            draws = draw_posterior(likelihood, len(chaos.inputs))
            count, totals = len(data.measured), draws.seen_misfits + draws.seen_squares
            self.least_misfit = float(draws.seen_misfits[totals.argmin()])
            self._chance = special.chdtrc(count, totals.min())
            self._widening = factor = _widening(draws, count) if self._chance < _BAD else 1.0
            if factor > 1:
                draws = draw_posterior(lambda at: likelihood(at) / factor**2, len(chaos.inputs))
        self._model_error = likelihood.model_error
        self._scores = draws.scores
        self.standard = standard_at(chaos)(draws.scores)
        columns = zip(chaos.inputs, self.standard.T, strict=True)
        self.samples = xr.Dataset({e.name: (_DRAW, e.law.from_standard(s)) for e, s in columns})

    @property
    def fits_badly(self) -> bool:
        """Return whether the errors had to be widened. It is not part of the public API."""
        return self._widening > 1

    def __repr__(self) -> str:
        each = (
            f"{name} = {float(v.mean()):.4g} +- {float(v.std()):.2g}"
            for name, v in self.samples.items()
        )
        return f"<sgmpi posterior: {', '.join(each)}>"

    def statistics(self, of: Any, *, at: Any = None, fixed_place: bool = False) -> Statistics:
        """Return the statistics of any quantity, given the measurements.

        Parameters
        ----------
        of, at, fixed_place
            The quantity and its time and place, as for `Result.statistics`.

        Returns
        -------
        Statistics
            Its members are those of any other. The measurements correlate the inputs, so the Sobol
            indices overlap, and the first-order ones may sum to more than 1.

        Examples
        --------
        >>> posterior = result.calibrate(result.history.field_norm.sel(time=0), 0.6, 0.02)
        >>> later = posterior.statistics("field_norm", at={"time": 2.5})
        >>> bool(later.std < result.statistics("field_norm", at={"time": 2.5}).std)
        True
        """
        return self.given(self._statistics_of(of, at, fixed_place=fixed_place))

    def given(self, prior: Statistics) -> Statistics:
        """Return the same quantity's statistics under the posterior. It is not public API."""
        return Prediction(prior, self.standard, self.warnings)

    @cached_property
    def warnings(self) -> list[str]:
        """Return a line for each reason to doubt the posterior.

        They say if no value of the inputs fits the measurements, if the posterior presses against
        the edge of a prior or lies beyond the nodes, if the run is less sure than the measurements
        are, and if an input is left as it was.

        Examples
        --------
        >>> result.calibrate(result.history.field_norm.sel(time=0), 0.6, 0.02).warnings
        []
        """
        found = []
        if self.fits_badly:
            count = plural(len(self.data.measured), "measurement")
            found.append(
                f"no likely value of the inputs explains the {count}, so the errors were widened "
                f"{self._widening:.2g}-fold, to make the misfit a usual one. The posterior means "
                "little: check the units, the errors, the priors and the model"
            )
        elif self._chance < _SURPRISING:
            found.append(
                "the measurements are surprising: given the priors, chance fits so badly only "
                f"once in {1 / self._chance:,.0f} times; check the errors, priors and model"
            )
        untouched = []
        for each, scores, standard, nodes in zip(
            self._chaos.inputs, self._scores.T, self.standard.T, self._chaos.standard.T, strict=True
        ):
            if _distance_from_prior(scores) < _UNCHANGED:
                untouched.append(each.name)
            elif not np.isfinite(each.law.outcomes):
                found += _separate_peaks(each, standard)
                found += _at_an_edge(each, standard) or _beyond_the_nodes(each, standard, nodes)
        if np.median(self._model_error / self.data.error) > 1:
            found.append(
                "the run's own error is larger than the measurements', so it sets the posterior's "
                "width; a higher order, or more particles, would sharpen that"
            )
        if untouched:
            one = len(untouched) == 1
            found.append(
                f"the measurements leave {listed(untouched)} as {'it was' if one else 'they were'}"
            )
        return found


def _distance_from_prior(scores: np.ndarray) -> float:
    """Return the largest gap between the draws' cumulative distribution and the prior's."""
    levels = (np.arange(len(scores)) + 0.5) / len(scores)
    return float(abs(special.ndtr(np.sort(scores)) - levels).max())


def _separate_peaks(each: Input, standard: np.ndarray) -> list[str]:
    """Return a line if hardly any draws lie between two groups of them."""
    edges = np.quantile(standard, np.linspace(0.05, 0.95, 91))
    widths = np.diff(edges)
    if not widths.max() > _GAP * np.median(widths):
        return []
    below = standard < edges[widths.argmax()] + widths.max() / 2
    low, high = (float(each.law.from_standard(np.median(standard[m]))) for m in (below, ~below))
    return [
        f"the posterior of {each.name} has separate peaks, with {below.mean():.0%} of it near "
        f"{low:.3g} and the rest near {high:.3g}, so its mean describes neither"
    ]


def _at_an_edge(each: Input, standard: np.ndarray) -> list[str]:
    """Return a line if the draws pile up at an end of the prior.

    The median of half a normal law is 1.1 standard deviations from its edge, and of a flat one 1.7.
    """
    with np.errstate(all="ignore"):
        ends = each.law.standard_quantile(np.array([0.0, 1.0]))
    for side, end in zip(("low", "high"), ends, strict=True):
        if not np.isfinite(end):
            continue
        nearest, near = np.quantile(abs(standard - end), [0.01, 0.2])
        touches = nearest < 0.2 * near  # One of two peaks may be near an end, and yet clear of it.
        if touches and abs(np.median(standard) - end) < 1.25 * standard.std() < abs(end):
            return [
                f"the posterior of {each.name} presses against the {side} end of its prior, "
                f"{float(each.law.from_standard(end)):.4g}; widen that and run again"
            ]
    return []


def _beyond_the_nodes(each: Input, standard: np.ndarray, nodes: Sequence[float]) -> list[str]:
    beyond = ((standard < min(nodes)) | (standard > max(nodes))).mean()
    if beyond < 0.6:
        return []
    return [
        f"{beyond:.0%} of the posterior of {each.name} lies beyond the outermost nodes, where the "
        "surrogate extrapolates; run again with a prior around it, or with a higher order"
    ]
