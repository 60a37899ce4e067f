"""The matrix that fits a basis to values by least squares."""

from typing import NamedTuple

import numpy as np

# The singular value decomposition loses the fewest digits, but beyond this size it takes many
# seconds. The normal equations are several times quicker, and lose the square of the condition.
_MOST_DECOMPOSED_TERMS = 500


class LeastSquares(NamedTuple):
    """The solution of a least-squares problem, for any right-hand side."""

    inverse: np.ndarray  # (term, point): the pseudo-inverse, which takes values to coefficients
    leverage: np.ndarray  # (point,): the weight of each value in its own fitted value
    condition: float  # the largest singular value over the smallest


def least_squares(basis: np.ndarray) -> LeastSquares:
    """Solve the least-squares problem of a basis (point, term) that has more points than terms."""
    if basis.shape[1] > _MOST_DECOMPOSED_TERMS:
        from scipy import linalg  # It is slow to import, and only the root makes a fit.

        gram = basis.T @ basis
        smallest, *_, largest = linalg.eigvalsh(gram)
        if smallest > 1e-10 * largest:
            inverse = linalg.cho_solve(linalg.cho_factor(gram), basis.T)
            leverage = np.einsum("ij,ji->i", basis, inverse)
            return LeastSquares(inverse, leverage, float(largest / smallest) ** 0.5)
    left, singular, right = np.linalg.svd(basis, full_matrices=False)
    leverage = (left**2).sum(axis=1)
    return LeastSquares(right.T / singular @ left.T, leverage, float(singular[0] / singular[-1]))
