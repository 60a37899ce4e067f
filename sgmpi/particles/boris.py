"""The Boris kick, written as matrices: half the electric impulse, a rotation, and the other half.

The rotation about B is by the exact gyro-angle theta, and the impulse across B is scaled by
tan(theta/2) / (theta/2). Together the three parts are then the exact change of velocity in a
constant E, so the E x B drift is right at any time step.
"""

import numpy as np


def kick_matrices(magnetic: np.ndarray, impulse: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the matrices R, K and H of a kick, which changes v by R v + K E.

    H E is the half impulse, from which the applied field's work is found.

    Parameters
    ----------
    magnetic
        The magnetic field, indexed by (node, 3).
    impulse
        q dt / m, indexed by (component, node).
    units
        Each component's unit of velocity, in which the results are given.

    Returns
    -------
    An array indexed by (component, node, matrix, entry), with each matrix stored row by row.
    """
    strength = np.linalg.norm(magnetic, axis=1, keepdims=True)
    direction = magnetic / np.where(strength, strength, 1)
    cross = np.cross(np.eye(3), direction[:, None]).swapaxes(1, 2)  # It takes v to v x b.
    across = -cross @ cross  # It takes v to its part across B.
    theta = (impulse * strength[:, 0])[..., None, None]
    sinc = np.sinc(theta / np.pi)  # sin(theta) / theta
    half_sinc = np.sinc(theta / (2 * np.pi))
    rotation = np.sin(theta) * cross - 2 * np.sin(theta / 2) ** 2 * across
    mean_rotation = np.eye(3) + theta / 2 * half_sinc**2 * cross + (sinc - 1) * across
    scaling = np.eye(3) + (half_sinc / np.cos(theta / 2) - 1) * across
    per_field = (impulse / units[:, None])[..., None, None]
    matrices = rotation, per_field * mean_rotation, per_field / 2 * scaling
    return np.stack(matrices, axis=2).reshape(*impulse.shape, 3, 9)
