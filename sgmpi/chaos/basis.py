"""What every design has: nodes over the inputs, and a polynomial basis that is fitted on them."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.chaos.laws import Law
from sgmpi.chaos.truncation import Truncation


class Input(NamedTuple):
    """One random input, with the order of its polynomials."""

    name: str
    law: Law
    order: int
    nodes: int  # on a Gauss grid

    @property
    def is_exact(self) -> bool:
        """Whether it takes so few values that its polynomials hold any function of it."""
        return self.order + 1 >= self.law.outcomes


def weighted_sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum of `weights * values` over the first axis.

    The terms are added in order, so an entry's bits do not depend on the shape of the array.
    """
    weights = weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))
    terms = weights * values
    # Both add in the same order. A loop in Python is the quicker only over large rows.
    return functools.reduce(np.add, terms) if terms[0].size > 100 else np.cumsum(terms, axis=0)[-1]


def ordered_product(matrix: np.ndarray, values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Return the product of a C-contiguous matrix with one axis of `values`.

    The terms are added in order. The rounding in BLAS would depend on how many values go together.
    """
    before, (count, *after) = values.shape[:axis], values.shape[axis:]
    columns = math.prod(after)
    blocks = values.reshape(math.prod(before), count, columns)
    # einsum adds whole rows, one after another, if they are contiguous and longer than one number.
    # Otherwise it takes dot products, whose terms it adds in another order.
    if columns == 1:
        blocks = blocks.repeat(2, axis=2)
    blocks = np.ascontiguousarray(blocks, np.result_type(blocks, matrix))
    product = np.einsum("ij,bjc->bic", matrix, blocks)
    return np.ascontiguousarray(product[..., :columns]).reshape(*before, len(matrix), *after)


class Chaos(ABC):
    """A polynomial chaos expansion: the nodes that a run solves at, and the basis fitted to them.

    Every argument named `values` has the nodes along its first axis. A term is a product of one
    orthonormal polynomial in each input. In lists of terms, the last input's degree changes
    fastest.
    """

    weights: np.ndarray  # (node,): the rule for the mean; a regression's may be negative
    shares: np.ndarray  # (node,): the probability that each node stands for, never negative
    central_node: int  # the node that is nearest to the middle of the inputs' law
    terms: np.ndarray  # (term, input): the degrees of the terms that `expand` gives
    degrees: np.ndarray  # (mode, input): the degrees of the terms that a particle has
    # Each column marks the rows of `energies` that add up to one measure of the error.
    error_terms: np.ndarray
    # If `error` passes this share of the variance, the nodes' values tell more than the expansion.
    failure_share: float
    is_regression = False
    nodal: bool  # whether particles are stored as their values at the nodes
    projected = False  # whether the solution is cut down to fewer modes than nodes at each step

    def __init__(self, inputs: Sequence[Input], standard: np.ndarray) -> None:
        """`standard` holds the nodes as (node, input), in each law's standard variable."""
        self.inputs = tuple(inputs)
        self.standard = standard
        self.nodes = len(standard)
        self.names = [each.name for each in inputs]
        self.values = {e.name: e.law.from_standard(standard[:, i]) for i, e in enumerate(inputs)}

    @property
    def modes(self) -> int:
        """The number of terms that a particle's polynomials have."""
        return len(self.degrees)

    @property
    def stored(self) -> int:
        """The count of numbers that are stored for each variable of a particle."""
        return self.nodes if self.nodal else self.modes

    def node(self, index: int) -> dict[str, float]:
        """Return the value of each input at one node, by the input's name."""
        return {name: values[index] for name, values in self.values.items()}

    def describe(self, index: int) -> list[str]:
        """Return the inputs at one node as text for a message, such as ["alpha = 0.1"]."""
        return [f"{name} = {value:.6g}" for name, value in self.node(index).items()]

    def representative_nodes(self) -> np.ndarray:
        """Return the nodes at which to make a costly check.

        These are all nodes if they are few, and otherwise the central one with some that are far
        out.
        """
        if self.nodes <= 64:
            return np.arange(self.nodes)
        return np.union1d(self._outliers(), [self.central_node])

    def variance_in(self, energies: np.ndarray) -> np.ndarray:
        """Return the variance, given the squared coefficients that `energies` returns."""
        return weighted_sum(np.arange(len(self.terms)) > 0, energies[: len(self.terms)])

    def energies(self, values: np.ndarray) -> np.ndarray:
        """Return the square of each term's coefficient, as (term, ...).

        A design that has its own measure of the expansion's error adds that as a last row.
        """
        return self.expand(values) ** 2

    @abstractmethod
    def _outliers(self) -> np.ndarray:
        """Return a few nodes that lie far from the centre."""

    @abstractmethod
    def first_equivalent(self, names: Collection[str]) -> np.ndarray:
        """Return, for each node, the first node that has the same values of the inputs named."""

    @abstractmethod
    def polynomials(self, standard: np.ndarray) -> np.ndarray:
        """Return the basis as (point, term), at standard points given as (point, input)."""

    @abstractmethod
    def expand(self, values: np.ndarray) -> np.ndarray:
        """Return the coefficient of each term, as (term, ...).

        The bits of a coefficient do not depend on how many values are expanded together.
        """

    @abstractmethod
    def covariance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the covariance of two quantities, of which `b` must have a mean of zero."""

    @abstractmethod
    def running_moments(self, each: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of values that arrive one node at a time."""

    @abstractmethod
    def error(self, values: np.ndarray, kinked: bool = False) -> np.ndarray:
        """Return an estimate of the expansion's mean square error.

        `kinked` says that the quantity may have a kink, which can make every other degree vanish.
        """

    @abstractmethod
    def truncation(self, energies: np.ndarray, values: np.ndarray, noisy: bool) -> Truncation:
        """Return what the order leaves out of the coefficients of `values` (node, column).

        `energies` is what that method gives for them. `noisy` says that it still has noise in it.
        """

    @abstractmethod
    def unresolved(self, energies: np.ndarray) -> np.ndarray:
        """Return the surrogate's likeliest mean square error, given `energies` (row, column).

        It is (measure, column), with a row for each column of `error_terms`.
        """

    @abstractmethod
    def noise_margins(self, chi_square: float) -> np.ndarray:
        """Return the most that noise of unit variance puts into each measure in `error_terms`.

        `chi_square` is the largest value of chi squared that is still put down to chance.
        """

    @abstractmethod
    def reach(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and the highest plausible value between and just beyond the nodes.

        `values` is (node, column). An expansion that passes these limits is ringing.
        """

    @abstractmethod
    def nearest(self, present: np.ndarray) -> np.ndarray:
        """Return, for each node, the nearest of the nodes that `present` marks."""
