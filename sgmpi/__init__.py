"""Plasmas with uncertain inputs, by the stochastic Galerkin particle method.

`load_case` reads a case, `run` runs it, and `open_result` opens the file that a run wrote. The
`Result` gives the `Statistics` of any quantity over the uncertain inputs. `Simulation` is for
those who want to write the time loop themselves.

Names are imported on first use, so that `import sgmpi` starts neither MPI nor numba.

Examples
--------
>>> import sgmpi
>>> case = sgmpi.load_case("landau_linear", {"particles.count": 2e4, "time.end": 10})
>>> result = sgmpi.run(case, "landau.h5")
>>> low, high = result.band("field_norm", 0.95)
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

_MODULE_OF = {
    "Case": "case",
    "load_case": "case",
    "Result": "analysis.result",
    "open_result": "analysis.result",
    "Statistics": "analysis.statistics",
    "Simulation": "simulation",
    "run": "simulation",
}


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'sgmpi' has no attribute '{name}'")
    return getattr(importlib.import_module(f"sgmpi.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
