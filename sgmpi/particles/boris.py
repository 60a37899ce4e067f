"""Boris's kick as matrices: half the electric impulse, a turn about B, and the other half.

The turn is by the exact gyro-angle theta, and the impulse across B is scaled by tan(theta/2) over
theta/2. The three are then the exact change in a constant E, so E x B is right at any step.
"""

import numpy as np


def response(magnetic: np.ndarray, impulse: np.ndarray, units: np.ndarray) -> np.ndarray:
    """(component, node, matrix, entry): the change in v for each unit of v, that for each unit of
    E, and the half impulse of E.

    `magnetic` is (node, 3), and `impulse` is q dt / m, as (component, node).
    """
    strength = np.linalg.norm(magnetic, axis=1, keepdims=True)
    cross = np.cross(np.eye(3), (magnetic / np.where(strength, strength, 1))[:, None])
    turn = cross.swapaxes(1, 2)  # from v to v x b
    across = -turn @ turn
    theta = (impulse * strength[:, 0])[..., None, None]
    whole, half = np.sinc(theta / np.pi), np.sinc(theta / (2 * np.pi))  # sin(a) / a
    rotation = np.sin(theta) * turn - 2 * np.sin(theta / 2) ** 2 * across
    mean_rotation = np.eye(3) + theta / 2 * half**2 * turn + (whole - 1) * across
    scaling = np.eye(3) + (half / np.cos(theta / 2) - 1) * across
    each = (impulse / units[:, None])[..., None, None]
    matrices = rotation, each * mean_rotation, each / 2 * scaling
    return np.stack(matrices, axis=2).reshape(*impulse.shape, 3, 9)
