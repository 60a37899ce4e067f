"""The collisions at every node."""

import numpy as np

from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.schema.settings import Settings
from sgmpi.errors import InputError

_FREQUENCY, _EXPONENT = "collisions.frequency", "collisions.exponent"
_LOGARITHM = "collisions.coulomb_logarithm"


class CollisionRates:
    """Arrays are (node,). `operator` is None if nothing collides at any node."""

    def __init__(self, settings: Settings, formulas: Formulas) -> None:
        self._formulas, declared = formulas, settings.collisions.declared
        if settings.units and _LOGARITHM in formulas:
            self.frequency = settings.units.si.collision_frequency(formulas.at_nodes(_LOGARITHM))
        else:
            self.frequency = formulas.at_nodes(_FREQUENCY)
        self.operator = declared if self.frequency.any() else None
        self.binary = self.operator is not None and declared.binary
        self.exponent = gamma = formulas.at_nodes(_EXPONENT) if declared.binary else np.zeros(0)
        self._refuse(_EXPONENT, (gamma < -3) | (gamma > 1), "must be from -3 to 1", gamma)
        if _LOGARITHM in formulas:
            self._refuse(_EXPONENT, gamma != -3, "must be -3 with a coulomb_logarithm", gamma)
        if not declared.has_fluid_limit and np.isinf(self.frequency).any():
            cause = (
                f'must be finite for "{declared.name}"; for the fluid limit, use operator = "bgk"'
            )
            raise InputError(f"{_FREQUENCY}: {cause}")

    def _refuse(self, key: str, wrong: np.ndarray, cause: str, values: np.ndarray) -> None:
        if wrong.any():
            node = int(wrong.argmax())
            inputs = self._formulas.chaos.describe(node) * bool(self._formulas.inputs(key))
            where = f" at {', '.join(inputs)}" * bool(inputs)
            raise InputError(f"{key}: {cause}, and is {values[node]:.6g}{where}")
