"""Each of the paper's figures as data: its test, how to draw it, and what to check in it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from sgmpi.studies.paper import checks, drawing
from sgmpi.studies.paper.checks import DAMPING, FIRST_DAMPING, GROWTH, REGROWTH, Check, Study
from sgmpi.studies.paper.runs import FREQUENCIES


class Published(NamedTuple):
    """One of the paper's figures."""

    name: str
    test: str
    draw: Callable[[Study], Figure]
    checks: tuple[Callable[[Study], Iterable[Check]], ...] = ()


def _tubes(
    number: int, uncertain: str, *more: Callable[[Study], Iterable[Check]]
) -> list[Published]:
    """Return a shock tube's two figures, from the one with this `number` on."""
    draw = partial(drawing.tube, uncertain=uncertain)
    kinetic, fluids = (
        partial(checks.tube, uncertain=uncertain),
        partial(checks.tube_fluids, uncertain=uncertain),
    )
    return [
        Published(f"{number}-sod-{uncertain}", "4", partial(draw, fluids=False), (kinetic,)),
        Published(
            f"{number + 1}-sod-{uncertain}-fluids", "4", partial(draw, fluids=True), (fluids, *more)
        ),
    ]


_NONLINEAR, _STREAMS = "Nonlinear Landau damping", "Linear two-stream instability"
PUBLISHED = [
    Published(
        "01-landau-linear",
        "1",
        lambda study: drawing.histories(
            study, "landau_linear", "Linear Landau damping", [(-0.1533, DAMPING)]
        ),
        (checks.linear_landau,),
    ),
    Published(
        "02-landau-nonlinear",
        "1",
        lambda study: drawing.histories(
            study, "landau_nonlinear", _NONLINEAR, [(-0.292, FIRST_DAMPING), (0.0815, REGROWTH)]
        ),
        (checks.nonlinear_landau,),
    ),
    Published(
        "03-landau-nonlinear-maps",
        "1",
        partial(drawing.maps, run="landau_nonlinear_nu0", title=_NONLINEAR),
    ),
    Published("04-spectral-convergence", "2", drawing.spectral, (checks.spectral,)),
    Published(
        "05-two-stream-linear",
        "3",
        lambda study: drawing.histories(
            study, "two_stream_linear", _STREAMS, [(0.2258, GROWTH)], through_peaks=False
        ),
        (checks.linear_two_stream,),
    ),
    Published(
        "06-two-stream-linear-maps",
        "3",
        partial(drawing.maps, run="two_stream_linear_nu0", title=_STREAMS),
    ),
    *(
        Published(
            f"{number:02}-two-stream-nonlinear-nu{nu}",
            "3",
            partial(
                drawing.maps,
                run=f"two_stream_nonlinear_nu{nu}",
                title=f"Nonlinear two-stream instability, ν = {nu}",
            ),
            (partial(checks.nonlinear_two_stream, nu=nu),),
        )
        for number, nu in enumerate(FREQUENCIES, start=7)
    ),
    *_tubes(10, "temperature", checks.three_components),
    *_tubes(12, "interface"),
]
