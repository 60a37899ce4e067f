"""What every design has: nodes over the inputs, and a polynomial basis that is fitted on them."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sgmpi.chaos.laws import Law


class Input(NamedTuple):
    name: str
    law: Law
    order: int
    nodes: int  # on a Gauss grid


def weighted_sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Added in order, so that no entry's bits depend on the shape of the array around it."""
    weights = weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))
    terms = weights * values
    return functools.reduce(np.add, terms) if terms[0].size > 100 else np.cumsum(terms, axis=0)[-1]


def times(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """A sparse product adds in order. BLAS's rounding depends on how many values go together."""
    columns = values.reshape(len(values), math.prod(values.shape[1:]))
    return (matrix @ columns).reshape(matrix.shape[0], *values.shape[1:])


class Chaos(ABC):
    """Every `values` has the nodes along its first axis. Degrees have the last input fastest."""

    weights: np.ndarray  # (node,): the rule for the mean
    shares: np.ndarray  # (node,): the probability that each stands for, which is never negative
    central_node: int  # the node in the middle of them all
    terms: np.ndarray  # (term, input): the degrees that `expand` gives
    degrees: np.ndarray  # (mode, input): those that a particle's coefficients have
    error_terms: np.ndarray  # (row of `energies`, suspect): the rows that show too low an order
    tolerance: float  # their share of a variance, beyond which the order is not enough
    failure_share: float  # the error's share beyond which the nodes tell more than the expansion
    is_regression = False  # whether the nodes are those of a regression
    nodal: bool  # whether particles are kept as their values at the nodes

    def __init__(self, inputs: Sequence[Input], standard: np.ndarray) -> None:
        """`standard` is (node, input), in the laws' own variables."""
        self.inputs, self.standard, self.nodes = tuple(inputs), standard, len(standard)
        self.names = [each.name for each in inputs]
        self.values = {e.name: e.law.from_standard(standard[:, i]) for i, e in enumerate(inputs)}

    @property
    def modes(self) -> int:
        return len(self.degrees)

    @property
    def stored(self) -> int:
        """The numbers that each of a particle's variables takes."""
        return self.nodes if self.nodal else self.modes

    def node(self, index: int) -> dict[str, float]:
        return {name: values[index] for name, values in self.values.items()}

    def describe(self, index: int) -> list[str]:
        return [f"{name} = {value:.6g}" for name, value in self.node(index).items()]

    def representative_nodes(self) -> np.ndarray:
        """All nodes if they are few; else the likeliest, and some that are far out."""
        if self.nodes <= 64:
            return np.arange(self.nodes)
        return np.union1d(self._outliers(), [self.central_node])

    def variance_in(self, energies: np.ndarray) -> np.ndarray:
        return weighted_sum(np.arange(len(self.terms)) > 0, energies[: len(self.terms)])

    def energies(self, values: np.ndarray) -> np.ndarray:
        """The square of each term, and then any other measure of the expansion's error."""
        return self.expand(values) ** 2

    @abstractmethod
    def _outliers(self) -> np.ndarray: ...

    @abstractmethod
    def first_equivalent(self, names: Collection[str]) -> np.ndarray:
        """For each node, the first that has the same values of these inputs."""

    @abstractmethod
    def polynomials(self, standard: np.ndarray) -> np.ndarray:
        """(point, term) from standard points (point, input)."""

    @abstractmethod
    def expand(self, values: np.ndarray) -> np.ndarray:
        """The terms' coefficients. Their bits do not depend on how many values go together."""

    @abstractmethod
    def covariance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Of two quantities, of which the second has a mean of zero."""

    @abstractmethod
    def running_moments(self, each: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of values that come a node at a time."""

    @abstractmethod
    def error(self, values: np.ndarray, kinked: bool = False) -> np.ndarray:
        """An estimate of the expansion's mean square error."""

    @abstractmethod
    def noise_margins(self, chance: float) -> np.ndarray:
        """For each suspect, the most that noise of unit variance puts in it, at such a chi^2."""

    @abstractmethod
    def reach(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How low and high values (node, column) may go beyond the nodes, without ringing."""

    @abstractmethod
    def nearest(self, present: np.ndarray) -> np.ndarray:
        """For each node, the nearest of those that are present."""
