"""Where to put the nodes of a least-squares fit.

They are drawn from the inputs' law times the mean square of the basis, and weighted by the inverse
of that (Cohen and Migliorati, SMAI J. Comput. Math. 3, 181, 2017). More are drawn than are needed,
and the least useful are dropped.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sgmpi.chaos.basis import Input
from sgmpi.chaos.least_squares import least_squares

_WORK = 5e8  # the arithmetic that may be spent on dropping nodes, which takes about a second


def _costs(orders: Sequence[int]) -> tuple[int, list[range]]:
    """Return a budget, and what each degree of each input takes from it.

    A term is kept if its degrees, as shares of their inputs' orders, sum to at most 1. The budget
    states that rule in whole numbers.
    """
    whole = math.lcm(*filter(None, orders))
    return whole, [range(0, whole + 1, whole // n) if n else range(1) for n in orders]


def count_terms(orders: Sequence[int], most: int) -> int:
    """Return the size of the total-degree basis, or some number above `most` if it is larger."""
    whole, costs = _costs(orders)
    ways = Counter({0: 1})
    for each in costs:
        before, ways = ways, Counter()
        for used, count in before.items():
            ways.update({used + cost: count for cost in each if used + cost <= whole})
        if ways.total() > most:
            break
    return ways.total()


def total_degree(orders: Sequence[int]) -> np.ndarray:
    """Return the degrees of the total-degree basis, as (term, input)."""
    whole, costs = _costs(orders)
    terms: list[tuple[int, tuple[int, ...]]] = [(0, ())]
    for each in costs:
        terms = [
            (used + cost, (*degrees, n))
            for used, degrees in terms
            for n, cost in enumerate(each)
            if used + cost <= whole
        ]
    return np.array([degrees for _, degrees in terms])


def basis_at(inputs: Sequence[Input], terms: np.ndarray, standard: np.ndarray) -> np.ndarray:
    """Return these terms as (point, term), at standard points given as (point, input)."""
    product = np.ones((len(terms), len(standard)))
    for each, degrees, s in zip(inputs, terms.T, standard.T, strict=True):
        product[degrees > 0] *= each.law.polynomials(s, each.order + 1).T[degrees[degrees > 0]]
    return product.T


def _drawn(inputs: Sequence[Input], terms: np.ndarray, count: int) -> np.ndarray:
    """Draw points from evenly spread numbers: one input after another, given those before it."""
    # These are slow to import, and only the root chooses nodes.
    from scipy import special
    from scipy.stats import qmc

    points = qmc.Sobol(len(inputs), scramble=False).random_base2(math.ceil(math.log2(count)))
    # Unshifted, they would begin in a corner and lie in planes.
    points = (points[:count] + np.sqrt(2 + np.pi * np.arange(len(inputs)))) % 1
    levels = special.ndtr(np.linspace(-7.5, 7.5, 1201))
    so_far = np.ones((count, len(terms)))  # each term's square, in the inputs already drawn
    for each, degrees, column in zip(inputs, terms.T, points.T, strict=True):
        if not each.order:
            column[:] = each.law.gauss_rule(1)[0]
            continue
        middles = each.law.standard_quantile((levels[1:] + levels[:-1]) / 2)
        masses = each.law.polynomials(middles, each.order + 1).T ** 2 * np.diff(levels)
        below = np.pad(np.cumsum(masses, axis=1), [(0, 0), (1, 0)])
        for row, mixture in enumerate(so_far @ np.eye(each.order + 1)[degrees]):
            cumulative = mixture @ below
            column[row] = np.interp(column[row] * cumulative[-1], cumulative, levels)
        column[:] = each.law.standard_quantile(column)
        squares = each.law.polynomials(column, each.order + 1) ** 2
        so_far[:, degrees > 0] *= squares[:, degrees[degrees > 0]]
    return points


def _most_useful(rows: np.ndarray, count: int) -> np.ndarray:
    """Return a mask that keeps `count` rows of the basis.

    Rows are dropped one at a time, each time the one whose loss adds least noise to the fit.
    """
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    solved, kept = least_squares(rows).inverse.T, np.ones(len(rows), bool)
    for _ in range(len(rows) - count):
        slack = np.maximum(1 - np.einsum("ij,ij->i", solved, rows), 1e-12)
        worst = np.where(kept, np.einsum("ij,ij->i", solved, solved) / slack, np.inf).argmin()
        solved += np.outer(solved @ rows[worst], solved[worst] / slack[worst])
        kept[worst] = False
    return kept


def choose_points(inputs: Sequence[Input], terms: np.ndarray, count: int) -> np.ndarray:
    """Return `count` nodes for fitting these terms, as (node, input) in standard variables."""
    spare = min(2 * count, int(_WORK / (3 * count * len(terms))))
    points = _drawn(inputs, terms, count + spare)
    return points[_most_useful(basis_at(inputs, terms, points), count)]
