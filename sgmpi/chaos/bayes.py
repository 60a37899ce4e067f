"""Drawing the inputs from their posterior, given measurements of quantities with an expansion.

The sampler is sequential Monte Carlo with tempering (Del Moral, Doucet and Jasra, J. R. Stat. Soc.
B 68, 411, 2006). It starts from the whole prior, so unlike a chain it keeps every peak, each with
its own weight. It works on scores: each input's quantile, as a standard normal number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.design import basis_at
from sgmpi.chaos.replicas import Replicas

_PARTICLES = 4096
_MOVES, _LAST_MOVES = 6, 20  # at each temperature, and before each half of the final draws
_MOST_STAGES = 200
_SCORES = np.linspace(-7, 7, 2801)
_NEGLIGIBLE = 1e-4  # A term that moves the predictions by so few errors is dropped.
Misfit = Callable[[np.ndarray], np.ndarray]  # chi squared, at scores (draw, input)


def standard_at(chaos: Chaos) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function from scores (draw, input) to each law's standard variable."""
    laws = [each.law for each in chaos.inputs]
    # Some laws' quantiles are slow, and all but a discrete one's are smooth.
    tables = [law.standard_quantile(special.ndtr(_SCORES)) for law in laws]

    def standard(scores: np.ndarray) -> np.ndarray:
        columns = [
            law.standard_quantile(special.ndtr(own))
            if np.isfinite(law.outcomes)
            else np.interp(own, _SCORES, table)
            for law, table, own in zip(laws, tables, scores.T, strict=True)
        ]
        return np.transpose(columns)

    return standard


class Likelihood:
    """The misfit of an expansion to measurements, whose errors are normal and independent.

    `copies` holds the predictions as (replica, node, measurement). The expansion's own error and
    noise are added to the measurements', and `model_error` holds them. They are largely the same
    error in each prediction, so they are added with their correlations too: otherwise many
    measurements would seem to average them away.
    """

    def __init__(
        self, chaos: Chaos, copies: np.ndarray, measured: np.ndarray, error: np.ndarray
    ) -> None:
        self._chaos, self._standard = chaos, standard_at(chaos)
        values, scatter = copies[0], copies[:0]
        if len(copies) > 1:
            replicas = Replicas(chaos, copies)
            values, scatter = replicas.average, replicas.scatter
        terms = chaos.expand(values)
        energies = chaos.energies(values) - sum(map(chaos.energies, scatter))
        # What the order leaves out is taken to look as the highest terms do.
        highest = terms[chaos.terms.sum(axis=1) >= max(each.order for each in chaos.inputs)]
        sizes = np.sqrt(
            chaos.unresolved(energies).sum(axis=0) / ((highest**2).sum(axis=0) + 1e-300)
        )
        shared = np.vstack([highest * sizes, *map(chaos.expand, scatter)])
        self.model_error = np.linalg.norm(shared, axis=0)

        scale = np.hypot(error, self.model_error)
        _, singular, directions = np.linalg.svd(shared / scale, full_matrices=False)
        rows = np.vstack([terms[0] - measured, terms[1:]]) / scale
        rows -= (rows @ directions.T * (1 - (1 + singular**2) ** -0.5)) @ directions
        kept = np.linalg.norm(rows, axis=1) > _NEGLIGIBLE
        kept[0] = True
        self._terms = chaos.terms[kept]
        # However many measurements there are, their misfit needs only as many sums as terms.
        self._factor = np.transpose(np.linalg.qr(rows[kept].T, mode="r"))

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        basis = basis_at(self._chaos.inputs, self._terms, self._standard(scores))
        return np.asarray(((basis @ self._factor) ** 2).sum(axis=1))


class Draws(NamedTuple):
    """A sample of the posterior, and every point that the sampler held on its way there."""

    scores: np.ndarray  # (draw, input)
    seen_misfits: np.ndarray
    seen_squares: np.ndarray  # the sum of each such point's squared scores


class _Population:
    """Points that follow the prior times exp(-beta misfit / 2)."""

    def __init__(self, misfit: Misfit, inputs: int) -> None:
        self._misfit, self._random = misfit, np.random.default_rng(0)
        self.scores = self._random.standard_normal((_PARTICLES, inputs))
        self.misfits = misfit(self.scores)
        self.beta = 0.0
        self._stride = 2.38 / np.sqrt(2 * inputs)

    def cool(self) -> None:
        """Raise beta as far as half of the points survive, and resample them."""
        excess = self.misfits - self.misfits.min()

        def surviving(log_step: float) -> float:
            weights = np.exp(-np.exp(log_step) * excess / 2)
            return float(weights.sum() ** 2 / (weights**2).sum() / _PARTICLES - 0.5)

        log_step = np.log(1 - self.beta)
        is_last = surviving(log_step) >= 0
        if not is_last:
            log_step = optimize.brentq(surviving, -300, log_step, xtol=1e-3)
        self.beta = 1.0 if is_last else self.beta + np.exp(log_step)
        cumulative = np.cumsum(np.exp(-np.exp(log_step) * excess / 2))
        marks = (np.arange(_PARTICLES) + self._random.random()) / _PARTICLES * cumulative[-1]
        chosen = self._random.permutation(np.searchsorted(cumulative, marks))
        self.scores, self.misfits = self.scores[chosen], self.misfits[chosen]

    def move(self, count: int) -> None:
        """Make Metropolis moves of three kinds in turn, each of which suits other posteriors."""
        for index in range(count):
            self._by_differences()
            self._from_a_normal_law()
            self._one_from_the_prior(index % self.scores.shape[1])

    def _accept(self, proposed: np.ndarray, log_ratio: np.ndarray | float = 0.0) -> np.ndarray:
        misfits = self._misfit(proposed)
        squares = (proposed**2).sum(axis=1) - (self.scores**2).sum(axis=1)
        gain = log_ratio - (self.beta * (misfits - self.misfits) + squares) / 2
        accepted = np.log(self._random.random(_PARTICLES)) < gain
        self.scores[accepted], self.misfits[accepted] = proposed[accepted], misfits[accepted]
        return accepted

    def _by_differences(self) -> None:
        """Step along the gap between two other points, which fits a narrow ridge."""
        one, other = (self.scores[self._random.permutation(_PARTICLES)] for _ in range(2))
        strides = self._stride * np.exp(self._random.standard_normal((_PARTICLES, 1)))
        accepted = self._accept(self.scores + strides * (one - other))
        self._stride *= np.exp(2 * (accepted.mean() - 0.3))

    def _from_a_normal_law(self) -> None:
        """Jump anywhere in a normal law like the points' own, which fits a single peak."""
        mean = self.scores.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(self.scores.T)))
        widths = 1.1 * np.sqrt(np.maximum(variances, 1e-15 * variances.max() + 1e-300))
        now = (self.scores - mean) @ axes / widths
        then = self._random.standard_normal(now.shape)
        self._accept(mean + (then * widths) @ axes.T, ((then**2 - now**2).sum(axis=1)) / 2)

    def _one_from_the_prior(self, index: int) -> None:
        """Draw one input afresh, which fits a discrete one, or one that the data hardly touch."""
        proposed = self.scores.copy()
        proposed[:, index] = self._random.standard_normal(_PARTICLES)
        self._accept(proposed, (proposed[:, index] ** 2 - self.scores[:, index] ** 2) / 2)


def draw_posterior(misfit: Misfit, inputs: int) -> Draws:
    """Return draws from the prior times exp(-misfit / 2). They are the same every time."""
    population = _Population(misfit, inputs)
    misfits, squares = [], []
    for _ in range(_MOST_STAGES):
        misfits.append(population.misfits.copy())
        squares.append((population.scores**2).sum(axis=1))
        if population.beta == 1:
            break
        population.cool()
        population.move(_MOVES)
    halves = []
    for _ in range(2):
        population.move(_LAST_MOVES)
        halves.append(population.scores.copy())
    return Draws(np.vstack(halves), np.concatenate(misfits), np.concatenate(squares))
