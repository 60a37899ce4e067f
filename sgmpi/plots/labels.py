"""What the axes of a figure are called, and their units: the case's own, or SI."""

import math
import os
from typing import NamedTuple

from sgmpi.analysis.quantity_of_interest import QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.analysis.si import measure_of
from sgmpi.case.units import CHARGE
from sgmpi.output.diagnostics.catalogue import family, species_prefix
from sgmpi.plots.fonts import plain

_PREFIXES = dict(zip(range(-6, 3), [*"afpnµm", "", "k", "M"], strict=True))
_LABELS = {"field_norm": r"field norm $\Vert E\Vert_2$", "field": "electric field $E$"}


class InSI(Result):
    """A result that is to be drawn in SI. Those drawn together are all `like` the first."""

    def __init__(self, path: str | os.PathLike[str], like: Result) -> None:
        super().__init__(path)
        self.like = like


class Scale(NamedTuple):
    factor: float = 1.0  # from the case's unit to the one that is shown
    symbol: str = ""
    in_si: float = 1.0  # and to the one with no prefix

    @property
    def suffix(self) -> str:
        return f" ({self.symbol})" if self.symbol else ""

    def text(self, value: float, style: str = ".4g") -> str:
        return f"{value * self.factor:{style}} {self.symbol}".strip()


def scale_of(result: Result, quantity: str) -> Scale:
    """Also of "time", "position" and "f"."""
    if not isinstance(result, InSI):
        return Scale()
    size, symbol, _ = measure_of(quantity, result.settings)
    if quantity in ("time", "position"):
        like = result.like
        span = like.mesh.length if quantity == "position" else like.settings.time.end or 1
        power = math.floor(math.log(span * measure_of(quantity, like.settings).size, 1000))
        power = min(max(power, -6), 2 * (quantity == "position"))
        return Scale(size / 1000.0**power, _PREFIXES[power] + symbol, size)
    return Scale(size / CHARGE, "eV") if family(quantity) == "temperature" else Scale(size, symbol)


def scale_of_answer(result: Result, question: QuantityOfInterest) -> Scale:
    if question.kind not in ("rate", "frequency"):
        return scale_of(result, question.quantity)
    clock = scale_of(result, "time")
    return (
        Scale(1 / clock.in_si, "rad" * (question.kind == "frequency") + "/s")
        if clock.symbol
        else clock
    )


def time_label(result: Result) -> str:
    return (
        "time $t$" + suffix
        if (suffix := scale_of(result, "time").suffix)
        else r"time $t\,\omega_p$"
    )


def place_label(result: Result, axis: str = "x") -> str:
    suffix, mean = scale_of(result, "position").suffix, ", in the mean box" * result.uncertain_box
    return (f"position ${axis}${suffix}" if suffix else rf"position ${axis}/\lambda_D$") + mean


def speed_label(result: Result) -> str:
    suffix = scale_of(result, "velocity").suffix
    return f"velocity $v${suffix}" if suffix else r"velocity $v/v_{th}$"


def whose(quantity: str) -> str:
    """The start of a label, for a species' own quantity."""
    return plain(species_prefix(quantity).replace("/", " "))


def name_of(quantity: str) -> str:
    kind = family(quantity)
    if kind.startswith("fourier"):
        return f"amplitude of the potential's {quantity}"
    name = whose(quantity) + _LABELS.get(kind, kind.replace("_", " "))
    return name if quantity.endswith(kind) else f"{name.removesuffix(' $E$')} along {quantity[-1]}"


def label_of(result: Result, quantity: str) -> str:
    return name_of(quantity) + scale_of(result, quantity).suffix
