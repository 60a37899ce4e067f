"""The grid of Gauss nodes over all inputs, and the polynomial basis on it."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgmpi.chaos.laws import Law


class Input(NamedTuple):
    name: str
    law: Law
    order: int
    nodes: int


class Chaos:
    """Nodes and degrees are both numbered with the last input running fastest.

    With no input there is one node, of weight 1, and one mode.
    """

    def __init__(self, inputs: Sequence[Input], total_degree: bool = False) -> None:
        self.inputs = tuple(inputs)
        self.names = [each.name for each in inputs]
        self.shape = tuple(each.nodes for each in inputs)
        self.nodes = math.prod(self.shape)
        self.rules = [each.law.gauss_rule(each.nodes) for each in inputs]

        # (node, input): each node's place on the grid, and also each degree that the grid resolves.
        self.grid = np.array(list(np.ndindex(self.shape)), int).reshape(self.nodes, len(inputs))
        self.weights = np.ones(self.nodes)
        self.standard = np.zeros(self.grid.shape)
        self.values: dict[str, np.ndarray] = {}
        for i, (each, (nodes, weights)) in enumerate(zip(inputs, self.rules, strict=True)):
            self.weights *= weights[self.grid[:, i]]
            self.standard[:, i] = nodes[self.grid[:, i]]
            self.values[each.name] = each.law.from_standard(self.standard[:, i])

        orders = np.array([each.order for each in inputs], int)
        used = self.grid / np.maximum(orders, 1)
        kept = (self.grid <= orders).all(axis=1)
        # (degree, input): whether that term is at or past the edge of the basis, in that input.
        self.highest = (used >= 1) & (orders > 0)
        if total_degree and inputs:
            kept &= used.sum(axis=1) <= 1 + 1e-9
            beyond = used[:, None] + np.diag(1 / np.maximum(orders, 1))
            leading = (used == used.max(axis=1, keepdims=True)) & (used > 0)
            self.highest = leading & (beyond.sum(axis=2) > 1 + 1e-9)
        self._kept = kept
        self.degrees = self.grid[kept]  # (mode, input)
        self.modes = len(self.degrees)

    def node(self, index: int) -> dict[str, float]:
        return {name: values[index] for name, values in self.values.items()}

    def alike(self, names: Collection[str]) -> np.ndarray:
        """For each node, the first that has the same values of these inputs."""
        used = np.array([name in names for name in self.names], int)
        strides = np.array([math.prod(self.shape[i + 1 :]) for i in range(len(self.shape))], int)
        return self.grid @ (used * strides)

    def landmarks(self) -> np.ndarray:
        """All nodes if they are few; else the likeliest, two corners, and each input's ends."""
        if self.nodes <= 64:
            return np.arange(self.nodes)
        moved = self.grid != self.grid[self.weights.argmax()]
        at_end = (self.grid == 0) | (self.grid == self.grid[-1])
        chosen = (moved.sum(axis=1) <= 1) & (at_end | ~moved).all(axis=1)
        return np.union1d(np.flatnonzero(chosen), [0, self.nodes - 1])

    def describe(self, index: int) -> list[str]:
        return [f"{name} = {value:.6g}" for name, value in self.node(index).items()]

    def polynomials(self, standard: np.ndarray) -> np.ndarray:
        """(point, term) from standard points (point, input), for the degrees in `grid`."""
        product = np.ones((len(standard), 1))
        for i, each in enumerate(self.inputs):
            factors = each.law.polynomials(standard[:, i], each.nodes)
            product = (product[:, :, None] * factors[:, None]).reshape(len(standard), -1)
        return product

    @cached_property
    def evaluate(self) -> np.ndarray:
        """(node, mode): takes orthonormal coefficients to values at the nodes."""
        return np.ascontiguousarray(self.polynomials(self.standard)[:, self._kept])

    @cached_property
    def project(self) -> np.ndarray:
        """(mode, node): takes values at the nodes to coefficients, by quadrature."""
        return np.ascontiguousarray(self.evaluate.T * self.weights)

    @cached_property
    def _projections(self) -> list[np.ndarray]:
        pairs = zip(self.inputs, self.rules, strict=True)
        return [each.law.polynomials(s, each.nodes).T * weights for each, (s, weights) in pairs]

    def expand(self, values: np.ndarray) -> np.ndarray:
        """Coefficients of the polynomial through values (node, ...), for the degrees in `grid`."""
        result = values
        for i, matrix in enumerate(self._projections):
            along = result.reshape(math.prod(self.shape[:i]), self.shape[i], 1, -1)
            # Not BLAS, whose rounding depends on how many values are expanded together.
            result = matrix[:, :1] * along[:, 0]
            for j in range(1, self.shape[i]):
                result += matrix[:, j : j + 1] * along[:, j]
        return result.reshape(values.shape)
