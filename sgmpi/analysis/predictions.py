"""The statistics of a quantity under a posterior, from its expansion at the posterior's draws."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from sgmpi.analysis.error_bars import ErrorBars, checked_bounds
from sgmpi.analysis.node_values import NodeValues, Piece
from sgmpi.analysis.statistics import Statistics
from sgmpi.analysis.statistics_warnings import quick_warnings, surrogate_warnings
from sgmpi.chaos.design import count_terms, total_degree
from sgmpi.chaos.moments import ratio_where
from sgmpi.chaos.sobol import FIRST, TOTAL, Kind
from sgmpi.chaos.standard_errors import UNKNOWN_SHARE, StandardErrors

_BATCHES = 8  # The scatter between so many parts of the draws gives the error of sampling.
_MOST_TERMS = 120  # of the polynomials by which the Sobol indices are fitted
# It takes a quantity as (draw, column) and the inputs as (draw, input), and gives (row, column).
Estimator = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _explained(values: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Return the share of each column's variance that a polynomial in these inputs explains."""
    count = inputs.shape[1]
    if not count:
        return np.zeros(values.shape[1])
    order = next(
        (n for n in range(6, 1, -1) if count_terms([n] * count, _MOST_TERMS) <= _MOST_TERMS), 1
    )
    scaled = (inputs - inputs.mean(axis=0)) / (inputs.std(axis=0) + 1e-300)
    basis = (scaled[:, None] ** total_degree([order] * count)).prod(axis=2)
    centred = values - values.mean(axis=0)
    left = (centred - basis @ np.linalg.lstsq(basis, centred, rcond=1e-10)[0]).var(axis=0)
    left *= len(basis) / (len(basis) - basis.shape[1])  # So many terms explain a little by chance.
    varies = values.std(axis=0) > 1e-12 * abs(values).max(axis=0)
    return np.clip(ratio_where(values.var(axis=0) - left, values.var(axis=0), varies), 0, 1)


def _indices(kind: Kind) -> Estimator:
    """Return the estimator of one kind of Sobol index, by definitions that need no independence."""

    def estimate(values: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        def share(known: Sequence[int]) -> np.ndarray:
            return _explained(values, inputs[:, list(known)])

        every = range(inputs.shape[1])
        if isinstance(kind, frozenset):
            return share(sorted(kind))[None]
        if kind == TOTAL:
            whole = share(every)
            return np.maximum([whole - share([j for j in every if j != i]) for i in every], 0)
        first = np.array([share([i]) for i in every])
        if kind == FIRST:
            return first
        second = np.zeros((len(every), *first.shape))
        for i, j in itertools.combinations(every, 2):
            second[i, j] = second[j, i] = np.maximum(share([i, j]) - first[i] - first[j], 0)
        return second.reshape(-1, values.shape[1])

    return estimate


def _share_between(below: float | None, above: float | None) -> Estimator:
    low, high = checked_bounds(below, above)
    return lambda values, _: ((values > low) & (values < high)).mean(axis=0)[None]


def _moments(values: np.ndarray, _: np.ndarray) -> np.ndarray:
    return np.array([values.mean(axis=0), values.std(axis=0)])


def _drawn(values: NodeValues, piece: Piece, standard: np.ndarray) -> np.ndarray:
    return values.clipped(values.response(piece).at(standard))


class Prediction(Statistics):
    """A `Statistics` whose inputs follow a posterior, of which `standard` holds the draws."""

    def __init__(self, prior: Statistics, standard: np.ndarray, doubts: Sequence[str]) -> None:
        self.node_values = prior.node_values
        self._prior, self._standard, self._doubts = prior, standard, doubts

    def _estimate(self, estimator: Estimator, count: int) -> np.ndarray:
        values, standard = self.node_values, self._standard
        return values.collect(
            lambda piece: estimator(_drawn(values, piece, standard), standard),
            count,
            workspace=len(standard),
        )

    @cached_property
    def _mean_and_std(self) -> np.ndarray:
        return self._estimate(_moments, 2)

    def _moment(self, kind: str) -> xr.DataArray:
        mean, std = self._mean_and_std
        if kind == "variance_error":  # The noise is the same share of it as under the prior.
            prior = self.node_values.moment
            share = prior(kind) / prior("variance").where(prior("variance") > 0)
            return self.node_values.labelled(std**2) * share
        if kind == "mean_error":
            return self.node_values.moment(kind)
        return self.node_values.labelled(mean if kind == "mean" else std**2)

    def _sobol(self, kind: Kind) -> xr.DataArray:
        values = self.node_values
        return values.labelled_indices(
            kind, self._estimate(_indices(kind), values.index_count(kind))
        )

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        return self._estimate(lambda values, _: np.quantile(values, levels, axis=0), len(levels))

    def _probability(self, below: float | None, above: float | None) -> np.ndarray:
        return self._estimate(_share_between(below, above), 1)

    def outcomes(self, levels: np.ndarray) -> xr.DataArray:
        """Return the quantity at those of the posterior's draws that these numbers pick."""
        values, chosen = (
            self.node_values,
            self._standard[(levels[:, 0] * len(self._standard)).astype(int)],
        )
        return values.labelled(
            values.collect(lambda p: _drawn(values, p, chosen), len(chosen)), "sample"
        )

    def _errors(self) -> ErrorBars:
        return _PredictionErrors(self.node_values, self._standard)

    def _warnings(self) -> list[str]:
        values = self.node_values
        return [
            *self._doubts,
            *quick_warnings(values),
            *surrogate_warnings(values, self._prior.error),
        ]


class _PredictionErrors(ErrorBars):
    """The errors of a `Prediction`: those of sampling, and of the surrogate between its nodes."""

    def __init__(self, values: NodeValues, standard: np.ndarray) -> None:
        super().__init__(values)
        self._standard = standard

    def _of(self, estimator: Estimator, count: int, most: float = np.inf) -> np.ndarray:
        """Return an estimator's errors. The surrogate's error is tried as a shift and a tilt."""
        values, standard = self._values, self._standard

        def of_piece(piece: Piece, errors: StandardErrors) -> np.ndarray:
            drawn = _drawn(values, piece, standard)
            parts = zip(np.split(drawn, _BATCHES), np.split(standard, _BATCHES), strict=True)
            squares = np.var([estimator(*part) for part in parts], axis=0, ddof=1) / _BATCHES
            tilt = (drawn - drawn.mean(axis=0)) * np.minimum(errors.slope_share, 1)
            for change in errors.between_nodes, tilt:
                squares += (
                    (estimator(drawn + change, standard) - estimator(drawn - change, standard)) / 2
                ) ** 2
            return np.minimum(np.sqrt(squares), most)

        return self._collect(of_piece, count, workspace=4 * len(standard))

    @cached_property
    def _of_moments(self) -> np.ndarray:
        return self._of(_moments, 2)

    def _of_indices(self, kind: Kind) -> xr.DataArray:
        found = self._of(_indices(kind), self._values.index_count(kind), UNKNOWN_SHARE)
        return self._values.labelled_indices(kind, found)

    def _of_levels(self, levels: np.ndarray) -> np.ndarray:
        return self._of(lambda values, _: np.quantile(values, levels, axis=0), len(levels))

    def _of_probability(self, below: float | None, above: float | None) -> np.ndarray:
        found = self._of(_share_between(below, above), 1, UNKNOWN_SHARE)
        return np.maximum(found, 1 / len(self._standard))
