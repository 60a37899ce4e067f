"""Plasmas with uncertain inputs, by the stochastic Galerkin particle method.

Names are imported on first use, so that `import sgmpi` starts neither MPI nor numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sgmpi.errors import InputError, RunError
from sgmpi.version import __version__ as __version__

if TYPE_CHECKING:
    from sgmpi.analysis.result import Result, open_result
    from sgmpi.analysis.statistics import Statistics
    from sgmpi.case import Case, load_case
    from sgmpi.simulation import Simulation, run

__all__ = [
    "Case",
    "InputError",
    "Result",
    "RunError",
    "Simulation",
    "Statistics",
    "load_case",
    "open_result",
    "run",
]

_HOMES = {
    "Case": "case",
    "load_case": "case",
    "Result": "analysis.result",
    "open_result": "analysis.result",
    "Statistics": "analysis.statistics",
    "Simulation": "simulation",
    "run": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sgmpi' has no attribute '{name}'")
    return getattr(importlib.import_module(f"sgmpi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
