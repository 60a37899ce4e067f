"""The rows of the header and of the summary that only a run with a gas has."""

import numpy as np

from sgmpi.analysis.export.si_factors import conversion_to_si
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.case import Case
from sgmpi.case.units import ATOMIC_MASS, ELECTRON_MASS
from sgmpi.cli.open_report import Rows, Span
from sgmpi.output.diagnostics.names import AVERAGE, PROCESS_POWER
from sgmpi.text import plural

_MOST_LISTED = 8  # processes, in the summary
_MOST_VALUES = 10**7  # of a profile, which the summary then integrates


def header_rows(case: Case, span: Span) -> Rows:
    """Return a row on each gas, which lists its processes with their losses and ranges."""
    gases, rows = case.gases, []
    for index, gas in enumerate(gases.members if gases else ()):
        assert gases and case.settings.units
        si = case.settings.units.si
        uneven = "up to " if gas.density[0].size > 1 else ""
        source = case.data_files.get(f"gas.{gas.name}")
        lines = [
            f"{gas.name}: {uneven}{span(gas.peak_density * si.density)} m^-3, at "
            f"{span(gas.temperature / si.names['kelvin'])} K, of "
            f"{span(gas.mass * ELECTRON_MASS / ATOMIC_MASS)} amu"
            + (f", from {source}" if source else "")
        ]
        for each in (each for each in gases.processes if each.gas == index):
            loss = f", with a loss of {span(each.loss)} eV" if each.loss.any() else ""
            lines.append(f"{each.name}{loss}, tabulated from {span(np.array(each.span))} eV")
        rows.append(("gas", "\n".join(lines)))
    return rows


def summary_rows(verdict: Verdict, span: Span) -> Rows:
    """Return the averaged ionisation, the power that each species took, and where that went."""
    case, file = verdict.case, verdict.file
    if not (case.gases and verdict.by_averages):
        return []
    watts, lines = conversion_to_si(case.settings, PROCESS_POWER), []

    def integral(name: str) -> np.ndarray:
        values = file.read_timeless(AVERAGE, name)
        return values.reshape(len(values), -1).sum(axis=1) * case.box.cell_volume

    if case.mesh.cells * case.chaos.nodes <= _MOST_VALUES:
        if case.settings.ionizes:
            factor, symbol = conversion_to_si(case.settings, "ionization_rate")
            rate = span(integral("ionization_rate") / case.box.volume * factor)
            lines.append(f"the mean rate of ionisation is {rate} {symbol}")
        for each in case.plasma.species:
            taken = span(integral(f"{each.prefix}power") * watts.factor)
            lines.append(f"the field gives {each.name} {taken} {watts.symbol}")
    lost = file.read_timeless(AVERAGE, PROCESS_POWER).T * watts.factor
    order = np.argsort(-abs(lost).max(axis=1), kind="stable")
    for index in order[:_MOST_LISTED]:
        lines.append(f"{case.gases.processes[index].name} takes {span(lost[index])} {watts.symbol}")
    if len(rest := order[_MOST_LISTED:]):
        total = span(lost[rest].sum(axis=0))
        lines.append(f"{plural(len(rest), 'more kind')} of collision: {total} {watts.symbol}")
    return [("in the gas", "\n".join(lines))]
