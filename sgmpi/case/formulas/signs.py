"""The values that a formula may take."""

import math
from enum import Enum

LARGEST = 1e50  # Below this, the cubes and sums of a formula's values stay finite.


class Sign(Enum):
    """The values that a formula may take: the lowest and the highest."""

    ANY = -LARGEST, LARGEST
    NOT_NEGATIVE = 0.0, LARGEST
    NOT_NEGATIVE_OR_INFINITE = 0.0, math.inf
    POSITIVE = 1 / LARGEST, LARGEST
