"""What the axes of a figure are called, and their units: the case's own, or SI."""

import math
import os
from typing import NamedTuple

from sgmpi.analysis.quantity_of_interest import QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.case.units import CHARGE
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.output.diagnostics.names import species_prefix, without_species
from sgmpi.output.diagnostics.si_units import TEMPERATURE
from sgmpi.plots.fonts import plain

_PREFIXES = dict(zip(range(-6, 3), [*"afpnµm", "", "k", "M"], strict=True))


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
    size, symbol, _ = describe(quantity).in_si(result.settings)
    if quantity in ("time", "position"):
        like = result.like
        span = like.mesh.length if quantity == "position" else like.settings.time.end or 1
        power = math.floor(math.log(span * describe(quantity).in_si(like.settings).size, 1000))
        power = min(max(power, -6), 2 * (quantity == "position"))
        return Scale(size / 1000.0**power, _PREFIXES[power] + symbol, size)
    return (
        Scale(size / CHARGE, "eV")
        if describe(quantity).unit is TEMPERATURE
        else Scale(size, symbol)
    )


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
    record = describe(quantity)
    name = whose(quantity) + record.label
    ending = without_species(quantity).removeprefix(record.name)  # an axis, or a mode's numbers
    if ending.startswith("_"):
        return f"{name.removesuffix(' $E$')} along {ending[1:]}"
    return name + ending


def label_of(result: Result, quantity: str) -> str:
    return name_of(quantity) + scale_of(result, quantity).suffix
