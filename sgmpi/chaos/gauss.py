"""The grid of Gauss nodes over all inputs, on which statistics are quadratures."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from sgmpi.chaos.basis import Chaos, Input, ordered_product, weighted_sum
from sgmpi.chaos.truncation import Truncation, along_one_input, between_nodes


class GaussGrid(Chaos):
    """The tensor product of each input's Gauss rule. With no input it has one node, of weight 1.

    It has a measure of the error for each input, which is the variance in that input's highest
    degree.
    """

    failure_share = 0.02

    def __init__(
        self, inputs: Sequence[Input], total_degree: bool = False, *, particles: bool = True
    ) -> None:
        """With `total_degree`, particles keep the total-degree basis and not the whole tensor.

        A model without `particles` is solved at each node apart, whatever the basis is.
        """
        self.shape = tuple(each.nodes for each in inputs)
        self.rules = [each.law.gauss_rule(each.nodes) for each in inputs]
        # A row is both a node's place on the grid and the degrees of a term that the grid resolves.
        grid = np.array(list(np.ndindex(self.shape)), int, ndmin=2)
        standard, self.weights = np.zeros(grid.shape), np.ones(len(grid))
        for i, (nodes, weights) in enumerate(self.rules):
            self.weights *= weights[grid[:, i]]
            standard[:, i] = nodes[grid[:, i]]
        super().__init__(inputs, standard)
        self.terms = grid
        self.shares = self.weights
        self.central_node = int(self.weights.argmax())

        orders = np.array([each.order for each in inputs], int)
        used = grid / np.maximum(orders, 1)  # each degree, as a share of its input's order
        kept = (grid <= orders).all(axis=1)
        self.error_terms = (used >= 1) & (orders > 0)  # at or past the edge of the basis
        if total_degree and inputs:
            kept &= used.sum(axis=1) <= 1 + 1e-9
            beyond = used[:, None] + np.diag(1 / np.maximum(orders, 1))
            leading = (used == used.max(axis=1, keepdims=True)) & (used > 0)
            self.error_terms = leading & (beyond.sum(axis=2) > 1 + 1e-9)
        self._inexact = np.array([not each.is_exact for each in inputs], bool)
        if not total_degree:
            self.error_terms &= self._inexact
        self._kept = kept
        self.degrees = grid[kept]
        self.nodal = bool(kept.all())
        self.projected = particles and not self.nodal

    def first_equivalent(self, names: Collection[str]) -> np.ndarray:
        used = np.array([name in names for name in self.names], int)
        strides = np.array([math.prod(self.shape[i + 1 :]) for i in range(len(self.shape))], int)
        return self.terms @ (used * strides)

    def _outliers(self) -> np.ndarray:
        """Return two corners, and the ends of each input's line through the centre."""
        grid = self.terms
        moved, at_end = grid != grid[self.central_node], (grid == 0) | (grid == grid[-1])
        chosen = (moved.sum(axis=1) <= 1) & (at_end | ~moved).all(axis=1)
        return np.append(np.flatnonzero(chosen), [0, self.nodes - 1])

    def polynomials(self, standard: np.ndarray) -> np.ndarray:
        product = np.ones((len(standard), 1))
        for i, each in enumerate(self.inputs):
            factors = each.law.polynomials(standard[:, i], each.nodes)
            product = (product[:, :, None] * factors[:, None]).reshape(len(standard), -1)
        return product

    @cached_property
    def evaluate(self) -> np.ndarray:
        """The matrix (node, mode) that takes orthonormal coefficients to values at the nodes."""
        return np.ascontiguousarray(self.polynomials(self.standard)[:, self._kept])

    @cached_property
    def project(self) -> np.ndarray:
        """The matrix (mode, node) that takes values at the nodes to coefficients, by quadrature."""
        return np.ascontiguousarray(self.evaluate.T * self.weights)

    @cached_property
    def _projections(self) -> list[np.ndarray]:
        """For each input, the matrix (degree, node) that projects along it."""
        return [
            np.ascontiguousarray(each.law.polynomials(s, each.nodes).T * weights)
            for each, (s, weights) in zip(self.inputs, self.rules, strict=True)
        ]

    def expand(self, values: np.ndarray) -> np.ndarray:
        grid = values.reshape(self.shape + values.shape[1:])
        for axis, matrix in enumerate(self._projections):
            grid = ordered_product(matrix, grid, axis)
        return grid.reshape(values.shape)

    def covariance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return weighted_sum(self.weights, a * b)

    def running_moments(self, each: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Use West's update, which holds only one node's values at a time."""
        mean, variance, so_far = np.zeros(()), np.zeros(()), 0.0
        for weight, values in zip(self.weights, each, strict=True):
            change, so_far = values - mean, so_far + weight
            mean = mean + weight / so_far * change
            variance = variance + weight * (1 - weight / so_far) * change**2
        return mean, variance

    def error(self, values: np.ndarray, kinked: bool = False) -> np.ndarray:
        """Add up each input's last degree, or two, since one may vanish by symmetry."""
        nodes = np.array(self.shape, int)
        degrees_counted = np.where(nodes >= (4 if kinked else 5), 2, 1)
        last = (self.terms >= nodes - degrees_counted) & (nodes >= 3) & self._inexact
        return self.energies(values)[last.any(axis=1)].sum(axis=0)

    def _by_input(self, array: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each input whose rule leaves something out, and a view with its axis first."""
        grid = array.reshape(*self.shape, array.shape[1])
        axes = np.flatnonzero((np.array(self.shape) > 1) & self._inexact)
        return ((int(axis), np.moveaxis(grid, axis, 0)) for axis in axes)

    def _lacking(self, energies: np.ndarray) -> np.ndarray:
        """Return the variance in the terms that the particles lack, and so cannot follow."""
        return np.maximum(energies[~self._kept & self.projected].sum(axis=0), 0)

    def truncation(self, energies: np.ndarray, values: np.ndarray, noisy: bool) -> Truncation:
        found = Truncation(np.zeros(energies.shape), np.zeros(energies.shape))
        for views in zip(*map(self._by_input, (energies, values, *found)), strict=True):
            own_energies, own_values, *so_far = (view for _, view in views)
            shape = len(own_energies), -1, energies.shape[1]
            new = along_one_input(own_energies.reshape(shape), own_values.reshape(shape), noisy)
            # Noise shows along every input, so the greatest is taken and not the sum.
            for view, errors in zip(so_far, new, strict=True):
                np.maximum(view, errors.reshape(view.shape), out=view)
        if self.projected:  # All nodes then stray together, by more than is seen to be lacking.
            found.aliased[0] += 8 * self._lacking(energies)
            found.aliased[1:] += 2 * self._lacking(energies) / self.modes
        return found

    def unresolved(self, energies: np.ndarray) -> np.ndarray:
        found = np.zeros((len(self.inputs), energies.shape[1]))
        for axis, view in self._by_input(energies):
            found[axis] = between_nodes(view.reshape(len(view), -1, energies.shape[1]).sum(axis=1))
        if self.projected:
            lacking = self.error_terms.T & ~self._kept
            found = np.maximum(found, lacking @ energies)
        return found

    def noise_margins(self, chi_square: float) -> np.ndarray:
        return np.array([max(4, chi_square * weights.max()) for _, weights in self.rules])

    def reach(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Follow the trend of the outer nodes for one more node beyond the grid."""
        grid, seen = values.reshape(*self.shape, -1), [values]
        for axis in np.flatnonzero(np.array(self.shape) > 1):
            beyond = 2 * grid.take([0, -1], axis) - grid.take([1, -2], axis)
            seen.append(beyond.reshape(-1, values.shape[1]))
        return np.concatenate(seen).min(axis=0), np.concatenate(seen).max(axis=0)

    def nearest(self, present: np.ndarray) -> np.ndarray:
        from scipy.ndimage import distance_transform_edt

        absent = ~present.reshape(self.shape)
        places = distance_transform_edt(absent, return_distances=False, return_indices=True)
        return np.ravel_multi_index(places, self.shape).ravel()
