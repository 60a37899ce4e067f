"""The collision operator of a case, and its frequency at every node."""

from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case.physics.evaluation import Formulas
from sgmpi.errors import InputError

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

_FREQUENCY = "collisions.frequency"
_EXPONENT = "collisions.exponent"
_LOGARITHM = "collisions.coulomb_logarithm"


class CollisionRates:
    """The collisions of a case, checked at every node.

    Attributes
    ----------
    frequency : ndarray
        The collision frequency in plasma frequencies, as (node,). Infinity is the fluid limit.
    operator
        The operator's declaration, or None if the frequency is zero at every node.
    binary : bool
        Whether particles collide with one another, as under Landau's operator.
    exponent : ndarray
        The power of the relative speed in a binary operator, as (node,). Others leave it empty.
    """

    def __init__(self, settings: "Settings", formulas: Formulas) -> None:
        self._formulas = formulas
        declared = settings.collisions.declared
        if settings.units and _LOGARITHM in formulas:
            self.frequency = settings.units.si.collision_frequency(formulas.at_nodes(_LOGARITHM))
        else:
            self.frequency = formulas.at_nodes(_FREQUENCY)
        self.operator = declared if self.frequency.any() else None
        self.binary = self.operator is not None and declared.binary
        self.exponent = formulas.at_nodes(_EXPONENT) if declared.binary else np.zeros(0)
        self._refuse_exponent((self.exponent < -3) | (self.exponent > 1), "must be from -3 to 1")
        if _LOGARITHM in formulas:
            self._refuse_exponent(self.exponent != -3, "must be -3 with a coulomb_logarithm")
        if not declared.has_fluid_limit and np.isinf(self.frequency).any():
            raise InputError(
                f'{_FREQUENCY}: must be finite for "{declared.name}"; for the fluid limit, use '
                'operator = "bgk"'
            )

    def _refuse_exponent(self, wrong: np.ndarray, cause: str) -> None:
        """Raise `InputError` at the first node where the exponent is `wrong`, if there is one."""
        if not wrong.any():
            return
        node = int(wrong.argmax())
        message = f"{_EXPONENT}: {cause}, and is {self.exponent[node]:.6g}"
        place = self._formulas.place(_EXPONENT, node, {})
        raise InputError(f"{message} at {place}" if place else message)
