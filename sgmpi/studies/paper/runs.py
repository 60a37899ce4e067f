"""The runs behind the paper's figures. Each is a shipped case with a few keys changed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from sgmpi.case import Case, load_case
from sgmpi.reference import answers

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 30)  # of Test 2; the last is its reference
FREQUENCIES = (0, 1, 1000)
_PAPER = {"particles.shape": "nearest", "particles.loading": "random"}


@dataclass(frozen=True)
class Run:
    """One run: a shipped case, the keys that are changed, and the grid solver's answer."""

    name: str
    test: str
    case: str
    changes: dict[str, Any] = field(default_factory=dict)
    paper_count: float | None = None  # None for a run that the paper does not make with particles
    answer: Callable[[], answers.Statistics] | None = None  # the grid solver's

    def load(self, full: bool, scale: float) -> Case:
        """Return the case, with its particle count multiplied by `scale`.

        With `full` it has the paper's own count, shape and sampling.
        """
        changes = dict(self.changes)
        if self.paper_count:
            count = load_case(self.case, changes).settings.particles.count or 0
            if full:
                count, changes = int(self.paper_count), _PAPER | changes
            changes["particles.count"] = max(1000, round(count * scale))
        return load_case(self.case, changes)


def _certain(alpha: float) -> dict[str, Any]:
    """Return the changes that fix the amplitude, so that the case has no input."""
    return {"uncertain": {}, "constants.alpha": alpha}


def _regimes(
    test: str, case: str, count: float, answer: Callable[..., answers.Statistics]
) -> list[Run]:
    """Return a case's runs at each collision frequency."""
    return [
        Run(
            f"{case}_nu{nu}",
            test,
            f"{case}_collisional" if nu else case,
            {"collisions.frequency": nu},
            count,
            partial(answer, nu),
        )
        for nu in FREQUENCIES
    ]


def _tube(case: str, answer: Callable[..., answers.Statistics]) -> list[Run]:
    """Return a shock tube's runs, with particles and as a fluid."""
    # At this frequency the mean free path is 1/25 of one of the grid solver's cells: a fluid.
    fine = {"collisions.frequency": 1e4, "domain.cells": 200, "particles.count": 4e6}
    fluid = {"model": "euler-poisson", "chaos.order": 10}
    first_order = {"fluid.scheme": "lax-friedrichs", "fluid.cfl": 0.1, "domain.cells": 1500}
    return [
        Run(f"{case}_nu1", "4", case, {"collisions.frequency": 1}, 1e7, partial(answer, 1)),
        Run(f"{case}_nu1000", "4", case, {}, 1e7, partial(answer, 1e3)),
        Run(f"{case}_reference", "4", case, fine, 1e8, partial(answer, 1e4)),
        Run(f"{case}_lax_friedrichs", "4", case, fluid | first_order),
        Run(
            f"{case}_weno", "4", case, fluid | {"domain.cells": 200}, None, partial(answer, 1e4, 11)
        ),
    ]


_AS_PRINTED = {f"plasma[{j}].density": "1 + alpha*cos(k*x)" for j in (0, 1)} | {
    "field.background": 2
}
_THREE = {"domain.velocity_dimensions": 3}
_FAINT = _certain(1e-5) | {
    "time.end": 40,
    "output.snapshots": [*range(20, 41)],
    "particles.count": 2e6,
}

RUNS = [
    *_regimes("1", "landau_linear", 1e7, answers.linear_landau),
    Run("landau_small_amplitude", "1", "landau_linear", _certain(0.001) | {"particles.count": 4e6}),
    *_regimes("1", "landau_nonlinear", 5e7, answers.nonlinear_landau),
    Run(
        "landau_half_amplitude",
        "1",
        "landau_nonlinear",
        _certain(0.5),
        None,
        answers.half_amplitude_landau,
    ),
    *(
        Run(
            f"spectral_{shape}_{order}",
            "2",
            "spectral_convergence",
            {"chaos.order": order, "particles.shape": shape},
            1e6,
        )
        for shape in ("nearest", "quintic")
        for order in ORDERS
    ),
    Run("two_stream_linear_nu0", "3", "two_stream_linear", {}, 5e7, answers.linear_two_stream),
    Run("two_stream_small_amplitude", "3", "two_stream_linear", _FAINT),
    Run("two_stream_as_printed", "3", "two_stream_linear", _FAINT | _AS_PRINTED),
    *_regimes("3", "two_stream_nonlinear", 5e7, answers.nonlinear_two_stream),
    *_tube("sod_temperature", answers.heated_tube),
    *_tube("sod_interface", answers.shifted_tube),
    Run("sod_three_components", "4", "sod_temperature", _THREE),
    Run(
        "sod_weno_gamma_5_3",
        "4",
        "sod_temperature",
        _THREE | {"model": "euler-poisson", "domain.cells": 200},
    ),
]
