"""The labels of a figure's axes, and their units, which are normalised or SI."""

import math
import os
from typing import NamedTuple

from sgmpi.analysis.export.si_factors import conversion_to_si
from sgmpi.analysis.places import moving_axes
from sgmpi.analysis.quantity_of_interest import QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.output.diagnostics.names import (
    PHASES,
    probe_of,
    species_prefix,
    wall_of,
    without_species,
)
from sgmpi.plots.fonts import plain

# The SI prefix for each power of 1000.
_PREFIXES = {-6: "a", -5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M"}


class InSI(Result):
    """A result that is to be shown in SI. Its case must have [units].

    Times and lengths take the prefixes that suit the result `like`, so that several results can
    share a pair of axes.
    """

    def __init__(self, path: str | os.PathLike[str], like: Result) -> None:
        super().__init__(path)
        self.like = like


class Scale(NamedTuple):
    """The unit in which a quantity is shown. The default is the normalised unit."""

    factor: float = 1.0  # from the normalised unit to the one that is shown, such as ns
    symbol: str = ""
    in_si: float = 1.0  # for a time or a length, from the normalised unit to s or m

    @property
    def suffix(self) -> str:
        """Return the end of an axis label, such as " (ns)"."""
        return f" ({self.symbol})" if self.symbol else ""

    def text(self, value: float, style: str = ".4g") -> str:
        """Return a normalised value as it is shown, such as "2.5 ns"."""
        return f"{value * self.factor:{style}} {self.symbol}".strip()


def _power_of_thousand(result: Result, coordinate: str) -> int:
    """Return the power of 1000 whose prefix suits the length of the run or of the box."""
    if coordinate == "position":
        span, highest = result.mesh.length, max(_PREFIXES)
    else:
        span, highest = result.settings.time.end or 1, 0  # Nobody uses kiloseconds.
    power = math.floor(math.log(span * conversion_to_si(result.settings, coordinate).factor, 1000))
    return min(max(power, min(_PREFIXES)), highest)


def scale_of(result: Result, quantity: str) -> Scale:
    """Return the unit in which a quantity, or "time", "position" or "f", is shown."""
    if not isinstance(result, InSI):
        return Scale()
    factor, symbol = conversion_to_si(result.settings, quantity)
    if quantity not in ("time", "position"):
        return Scale(factor, symbol)
    power = _power_of_thousand(result.like, quantity)
    return Scale(factor / 1000.0**power, _PREFIXES[power] + symbol, in_si=factor)


def scale_of_answer(result: Result, question: QuantityOfInterest) -> Scale:
    """Return the unit in which a rate, a frequency, a peak or a value is shown."""
    if question.kind not in ("rate", "frequency"):
        return scale_of(result, question.quantity)
    if not isinstance(result, InSI):
        return Scale()
    symbol = "rad/s" if question.kind == "frequency" else "/s"
    return Scale(1 / scale_of(result, "time").in_si, symbol)


def time_label(result: Result) -> str:
    """Return the label of a time axis."""
    suffix = scale_of(result, "time").suffix
    return f"time $t${suffix}" if suffix else r"time $t\,\omega_p$"


def frequency_label(result: Result) -> str:
    """Return the label of an axis of angular frequency."""
    in_si = isinstance(result, InSI)
    return r"frequency $\omega$ (rad/s)" if in_si else r"frequency $\omega/\omega_p$"


def _in_mean_box(label: str, result: Result, axis: str) -> str:
    """Return the label, with a reminder if the inputs move the ends of that axis."""
    return f"{label}, in the mean box" if axis in moving_axes(result.box) else label


def place_label(result: Result, axis: str = "x") -> str:
    """Return the label of an axis of position."""
    suffix = scale_of(result, "position").suffix
    label = f"position ${axis}${suffix}" if suffix else rf"position ${axis}/\lambda_D$"
    return _in_mean_box(label, result, axis)


def wavenumber_label(result: Result, axis: str) -> str:
    """Return the label of an axis of wavenumber."""
    symbol = scale_of(result, "position").symbol
    label = f"$k_{axis}$ (rad/{symbol})" if symbol else rf"$k_{axis}\lambda_D$"
    return _in_mean_box(f"wavenumber {label}", result, axis)


def speed_label(result: Result) -> str:
    """Return the label of a phase space's velocity axis."""
    suffix = scale_of(result, "velocity").suffix
    return f"velocity $v${suffix}" if suffix else r"velocity $v/v_{th}$"


def energy_label(result: Result) -> str:
    """Return the label of an axis of a particle's energy."""
    return "energy" + (scale_of(result, "energy").suffix or r" $/\,T_e$")


def species_label(quantity: str) -> str:
    """Return "ion " for "ion/density", and nothing for a quantity of the whole plasma."""
    return plain(species_prefix(quantity).removeprefix(f"{PHASES}/").replace("/", " "))


def name_of(quantity: str) -> str:
    """Return a quantity's name in words, such as "ion velocity along y"."""
    record = describe(quantity)
    name = species_label(quantity) + record.label
    # What follows the catalogue's name is an axis, as in "_y", or a mode's numbers, as in "[1]".
    ending = without_species(quantity).removeprefix(record.name)
    name = (
        f"{name.removesuffix(' $E$')} along {ending[1:]}"
        if ending.startswith("_")
        else name + ending
    )
    if wall := wall_of(quantity):
        return f"{name} at {plain(wall)}"
    return f"{name} at the probe {plain(probe)}" if (probe := probe_of(quantity)) else name


def label_of(result: Result, quantity: str) -> str:
    """Return a quantity's name in words, followed by its unit if that is SI."""
    return name_of(quantity) + scale_of(result, quantity).suffix
