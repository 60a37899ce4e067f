"""What a run says of its own quality. The summary, the figures and the result all quote this."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.analysis.quality import balance, convergence, gas_advice, open_advice, window
from sgmpi.analysis.quality.accuracy import Accuracy, best_change, main_accuracies
from sgmpi.analysis.quality.advice import advice, notes
from sgmpi.analysis.quality.case_notes import unit_slips
from sgmpi.analysis.quality.noise import (
    NoiseEstimate,
    estimated_noise,
    measured_noise,
    noise_in_profiles,
    verdict_name,
)
from sgmpi.analysis.quality.relativity import speeds_reached
from sgmpi.analysis.quality.resolution import (
    UNSTABLE_RADIANS,
    of_species,
    radians_per_step,
    unresolved_scales,
)
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.analysis.scales import field_noise, is_uniform
from sgmpi.case import Case
from sgmpi.chaos.standard_errors import SPREAD_FAILS
from sgmpi.mesh import component_names
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.output.diagnostics.names import AVERAGE
from sgmpi.output.storage import hdf5
from sgmpi.text import listed, percentage

_MOST_ENERGY_CHANGE = 0.1  # A run whose energy changes by a larger share is unsound.
_NOTABLE_ENERGY_CHANGE = 0.02  # and by this share, worth a warning
_FAILING_THROUGHOUT = 0.2  # A surrogate's error over the run, as a share of the variance, misleads.
_LEAST_SPREAD = 0.03
_FEW_OUTSIDE = 1e-3  # So small a share of the particles is not missed in a phase space.
_CONSERVED = ("mass", "total_energy", "work", *component_names("momentum"))


def _energy_balance(history: Mapping[Any, Any]) -> np.ndarray:
    """Return the energy less the work done on it, if that is known. Format 1 did not keep it."""
    work = np.asarray(history.get("work", 0.0))
    return np.asarray(history["total_energy"]) - (0 if np.isnan(work).any() else work)


def conservation_errors(history: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """Return the relative change of mass, momentum and energy since t = 0, at the worst node.

    Momentum may be zero, so it is measured against sqrt(2 mass energy). An energy that starts at
    zero, or is driven, is measured against its greatest value.

    Parameters
    ----------
    history
        The histories by name, each indexed by (time, node), such as `result.history`.

    Returns
    -------
    An array over time for each of "mass", "momentum" and "energy".
    """
    mass = np.asarray(history["mass"])
    total = np.asarray(history["total_energy"])
    momenta = [np.asarray(history[name]) for name in component_names("momentum") if name in history]
    balance = np.asarray(history["balance"]) if "balance" in history else _energy_balance(history)
    if "work" in history or not total[0].all():
        energy_scale = np.abs(total).max(axis=0)
    else:
        energy_scale = total[0]
    energy_scale = np.where(energy_scale > 0, energy_scale, 1)
    momentum_scale = np.tile(np.sqrt(2 * mass[0] * energy_scale), len(momenta))

    def change(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return (abs(values - values[0]) / scale).max(axis=1)

    return {
        "mass": change(mass, mass[0]),
        "momentum": change(np.hstack(momenta), momentum_scale),
        "energy": change(balance, energy_scale),
    }


class Verdict:
    """The judgements on one result, which may be incomplete. Each is worked out when asked for.

    Text is in the user's own units. Numbers and arrays are in the case's normalised units.
    """

    def __init__(self, case: Case, file: ResultFile) -> None:
        self.case = case
        self.file = file
        self._estimates: dict[int, dict[str, NoiseEstimate]] = {}  # by snapshot

    @cached_property
    def _extremes(self) -> dict[str, np.ndarray]:
        """The conserved histories, cut to three rows: each node's first, least and greatest."""
        names = [name for name in _CONSERVED if name in self.file.datasets["history"]]
        if "work" in names:
            (first_work,) = self.file.read("history", "work", rows=slice(1))
            if np.isnan(first_work).any():
                names.remove("work")
        extremes: dict[str, np.ndarray] = {}
        for rows in hdf5.pieces(self.file.rows("history"), 64 * self.case.chaos.nodes):
            piece = dict(zip(names, self.file.read("history", *names, rows=rows), strict=True))
            piece["balance"] = _energy_balance(piece)
            for name, values in piece.items():
                if name in extremes:
                    values = np.concatenate([extremes[name], values])
                extremes[name] = np.array([values[0], values.min(axis=0), values.max(axis=0)])
        return extremes

    @cached_property
    def open_history(self) -> dict[str, np.ndarray]:
        """An open run's histories, at enough times to judge it by."""
        return balance.some_history(self.case, self.file)

    @property
    def became(self) -> list[str]:
        """A line on each way in which an open run's plasma outgrew its settings, or died out."""
        if not (self.case.settings.open and self.file.rows("history")):
            return []
        lines = open_advice.as_it_became(self.case, self.file, self.open_history)
        return lines + gas_advice.as_they_were(self.case, self.open_history)

    @property
    def work(self) -> np.ndarray | None:
        """The work done from outside so far at each node, or None if it was not counted."""
        if "work" not in self._extremes:
            return None
        (last_row,) = self.file.read("history", "work", rows=slice(-1, None))
        return last_row[0]

    @property
    def conservation(self) -> dict[str, float]:
        """The largest relative changes of mass, momentum and energy, at any node and time.

        An open run has the errors of its balances instead.
        """
        if self.case.settings.open:
            errors = balance.balance_errors(self.case, self.open_history)
        else:
            errors = conservation_errors(self._extremes)
        return {name: error.max() for name, error in errors.items()}

    @cached_property
    def distrust(self) -> str | None:
        """Why the run is unsound, with the likely causes; or None if it is sound."""
        case = self.case
        if self.file.steps_done < 1:
            return None
        symptom = self._energy_symptom(_MOST_ENERGY_CHANGE)
        is_known = case.settings.kinetic and not case.settings.source  # A source's is a guess.
        if not symptom and is_known and radians_per_step(case) > UNSTABLE_RADIANS:
            symptom = "its step is unstable"
        if not symptom:
            return None
        return f"this run cannot be trusted: {symptom}; {self._likely_causes()}"

    @property
    def energy_drift(self) -> list[str]:
        """A line if the run is sound, but its energy has strayed by several per cent."""
        if self.distrust or self.file.steps_done < 1:
            return []
        symptom = self._energy_symptom(_NOTABLE_ENERGY_CHANGE)
        if not symptom:
            return []
        effect = "so its temperatures and rates may be out by as much, which no error bar includes"
        return [f"{symptom}, {effect}; {self._likely_causes()}"]

    def _likely_causes(self) -> str:
        """Return what may have spoiled the run's energy, or else what to try."""
        case = self.case
        causes = unit_slips(case) + unresolved_scales(case) + self.became
        remedy = "try a shorter time.step, more cells"
        if case.settings.kinetic:
            remedy += " or more particles"
            if not case.chaos.nodal:
                causes.append(
                    "with more nodes than modes the projection loses energy: see chaos.nodes"
                )
        return "; ".join(causes) or remedy

    def _energy_symptom(self, most: float) -> str | None:
        """Return words on how far the energy has strayed, if by over this share at any node."""
        case = self.case
        if case.settings.open:
            errors = balance.energy_errors(self.open_history)
            worst = errors.flat[abs(np.nan_to_num(errors, nan=np.inf)).argmax()]
            if abs(worst) <= most:
                return None
            change = f"{'gained' if worst > 0 else 'lost'} {abs(worst):.0%}"
            return f"it {change} of its energy, beyond what entered and left"
        mass, _, _ = self._extremes["mass"]
        scale, _, _ = self._extremes["total_energy"]
        start, least, greatest = self._extremes["balance"]
        work_is_counted = "work" in self._extremes
        if work_is_counted:
            _, _, most_work = self._extremes["work"]
            scale = np.maximum(scale, scale + most_work)
            allowed = most * scale
        else:
            allowed = most * scale + mass * case.applied.voltage
        if case.settings.field.solver != "none":
            allowed += field_noise(case) ** 2  # Even a plasma that starts at rest has its noise.

        change = np.where(greatest - start > start - least, greatest, least) - start
        beyond = ~(abs(change) <= allowed)  # This way round, a NaN is beyond it too.
        if not beyond.any():
            return None
        share = max(change[beyond] / np.maximum(scale[beyond], allowed[beyond]), key=abs)
        proviso = ", apart from the work done on it" if work_is_counted else ""
        if share >= 1:
            return f"its energy grew {1 + share:.3g}-fold{proviso}"
        return f"its energy {'grew' if share > 0 else 'fell'} by {abs(share):.0%}{proviso}"

    @cached_property
    def shortfalls(self) -> dict[str, convergence.Shortfall]:
        """For each input whose order stops being enough, when and in which quantity it does."""
        return convergence.shortfalls(self.case, self.file)

    @property
    def judged(self) -> list[str]:
        """The quantities by which the order is judged."""
        return convergence.judged_quantities(self.case, self.file)

    @property
    def order(self) -> list[str]:
        """A line on each input whose order is not known to be enough, and on what still holds."""
        if self.by_averages:
            return [*self._surrogate_of_average(), *convergence.unjudged(self.case)]
        lines = convergence.shortfall_lines(self.case, self.shortfalls)
        return [*lines, *(self._what_holds() if lines else []), *convergence.unjudged(self.case)]

    @property
    def by_averages(self) -> bool:
        """Whether the run is judged by its time averages, which are smoother than any one time."""
        return self.file.rows(AVERAGE) > 0

    def _surrogate_of_average(self) -> list[str]:
        worst = self._worst_leading
        if worst is None:
            can_vary = self.case.chaos.modes > 1
            return (
                ["the averages hardly vary with the inputs, so it is not judged"]
                if can_vary
                else []
            )
        noisy = self.case.settings.kinetic and self.case.settings.replicas == 1
        share = percentage(float(worst.unresolved.sum()))
        return [
            f"the surrogate of the {worst.name} errs by {share} of its variance"
            f"{', noise included' if noisy else ''}; single times may be far rougher"
        ]

    @cached_property
    def accuracies(self) -> list[Accuracy]:
        """The errors of the main quantities. There are none if nothing could show them."""
        case = self.case
        if self.distrust or not self.file.rows("history"):
            return []
        if case.chaos.nodes == 1 and (case.chaos.inputs or case.settings.replicas == 1):
            return []
        return main_accuracies(case, self.file, self.noise_estimate)

    @property
    def best_change(self) -> str | None:
        """Words on the one change of the case that would lower those errors most, if any."""
        change = best_change(self.case, self.accuracies)
        return f"{change} would lower the errors most" if change else None

    @property
    def _worst_leading(self) -> Accuracy | None:
        """The quantity on which the warnings rest."""
        case = self.case
        leading = [each for each in self.accuracies if each.leading]
        if self.by_averages and case.chaos.inputs:
            # An average that is nearly the same at all nodes has only noise for its spread.
            varying = [each for each in self.accuracies if each.relative_spread > _LEAST_SPREAD]
            main = [each for each in varying if each.leading] or varying
            return max(main, key=lambda each: each.relative_spread, default=None)
        unseeded = case.mesh.cells > 1 and is_uniform(case)
        if case.chaos.inputs and (unseeded or not any(each.spread for each in leading)):
            # Noise, or no spread at all, is then expected of it, so the next profile stands in.
            profiles = (each for each in self.accuracies if each.name != "field_norm")
            return next((each for each in profiles if each.spread and not each.noisy), None)
        return max(leading, key=lambda each: each.spread_error, default=None)

    def _what_holds(self) -> list[str]:
        """Return a line on whether the mean and the spread outlive a surrogate that fails."""
        worst = self._worst_leading
        if worst is None:
            return []
        errors = f"{percentage(float(worst.mean.total))} and {percentage(worst.spread_error)}"
        if worst.spread_error > SPREAD_FAILS:
            line = f"the mean and the spread of the {worst.name} fail too, with errors of {errors}"
        else:
            line = f"the mean and the spread of the {worst.name} still hold, to {errors}"
        if worst.unresolved.sum() > _FAILING_THROUGHOUT:
            line += ". More nodes help those, as more samples do, but may not mend the surrogate"
        return [line]

    @property
    def _order_misleads(self) -> bool:
        """Whether the order fails for so much of the run that the leading quantity suffers."""
        worst = self._worst_leading
        if worst is None or self.by_averages or not self.shortfalls:
            return False
        return worst.spread_error > SPREAD_FAILS or worst.unresolved.sum() > _FAILING_THROUGHOUT

    @property
    def poor_statistics(self) -> list[str]:
        """A line if the leading quantity's statistics would mislead."""
        worst = self._worst_leading
        if worst is None:
            return []
        if self._order_misleads:
            what = "spread" if worst.spread_error > SPREAD_FAILS else "surrogate"
            return [f"the order is too low for the {what} of the {worst.name}"]
        if worst.mostly_noise:
            return [f"noise: much of the spread of the {worst.name} may be particle noise"]
        for name, error in ("spread", worst.spread), ("mean", worst.mean):
            if error and error.total > SPREAD_FAILS:
                cause = "noise" if error.noise > error.order else "order"
                if self.by_averages and self.case.settings.kinetic and not error.noise:
                    cause = "noise or order"
                size = percentage(float(error.total))
                return [f"{cause}: the {name} of the {worst.name} fails, with an error of {size}"]
        return []

    def _misleading(self) -> list[str]:
        """Return a line if the order or the noise spoils the run, which ends with the remedy."""
        faults = self.poor_statistics
        if self._order_misleads:
            lines = convergence.shortfall_lines(self.case, self.shortfalls)
            faults = [*(f"order {line}" for line in lines), *self._what_holds()]
        return ["; ".join(filter(None, [*faults, self.best_change]))] if faults else []

    @property
    def leave_one_out(self) -> float | None:
        """A regression's leave-one-out error, as a share of the field's variance over the run.

        It is None for a Gauss grid, and for a field that does not vary.
        """
        if not self.case.chaos.is_regression:
            return None
        indicators = convergence.field_indicators(self.case, self.file)
        (shares,) = indicators.shares
        return float(np.average(shares, weights=indicators.spread**2)) if shares.any() else None

    @cached_property
    def noise(self) -> str | None:
        """What is known of the particle noise. It is None for a fluid or an unsound run."""
        if not self.case.settings.kinetic or self.distrust or not self.file.rows("history"):
            return None
        if self.case.settings.replicas > 1:
            return measured_noise(self.case, self.file)
        if self.by_averages:
            return "not measured; particles.replicas = 8 would measure it"
        return estimated_noise(self.case, self.file)

    def noise_estimate(self, quantity: str, row: int) -> NoiseEstimate:
        """Return the noise in a profile's spread at the snapshot `row`.

        With replicas there is none, since they take the noise out.
        """
        if row not in self._estimates:
            self._estimates[row] = noise_in_profiles(self.case, self.file, row)
        return self._estimates[row].get(verdict_name(quantity), NoiseEstimate(0, 0))

    def near_noise(self, quantity: str, row: int) -> bool:
        """Return whether a profile's spread at the snapshot `row` may be noise."""
        return self.noise_estimate(quantity, row).is_near

    def noise_variance(self, quantity: str, row: int) -> float:
        """Return the noise's part of a profile's variance, or 0 for one that is not estimated."""
        is_estimated = describe(quantity).name not in ("potential", "charge_density")
        return self.noise_estimate(quantity, row).noise if is_estimated else 0.0

    @property
    def settling(self) -> str | None:
        """Words on the time averages, unless the case has none or `unsettled` says all."""
        return window.settling(self.case, self.file)

    @property
    def unsettled(self) -> list[str]:
        """A line if the plasma was still drifting within the window of the averages."""
        lines = window.drift_warnings(self.case, self.file)
        if lines or not (self.case.gases and self.by_averages):
            return lines
        return gas_advice.unbalanced_ionization(self.case, self.open_history)

    @property
    def fading(self) -> str | None:
        """Words on when delta-f faded, or None if the case does not use it.

        It has faded once beta, the share of the control variate that is used, is under a half at
        any node.
        """
        if not self.case.settings.delta_f:
            return None
        rows = slice(None, None, 1 + self.file.rows("history") // 10**4)
        time, betas = self.file.read("history", "time", "delta_f_beta", rows=rows)
        components: dict[str, list[str]] = {}  # by the words for when they faded
        for index, beta in enumerate(np.moveaxis(betas, 2, 0)):
            faded = (beta < 0.5).any(axis=1)
            if not (faded.any() and beta.any()):
                continue
            if faded[0]:
                when = "from the start"
            else:
                when = f"at t = {self.case.settings.user_units.time(time[faded.argmax()])}"
            if (beta[-1] >= 0.5).any():
                when += " at some nodes"
            components.setdefault(when, []).append(f"plasma[{index}]")
        if components:
            each = "; ".join(f"{when} for {listed(names)}" for when, names in components.items())
            return f"faded {each}. From then on the noise is that of plain particles"
        return "held to the end" if betas.any() else "was off throughout"

    @property
    def notes(self) -> list[str]:
        """A line on each species that came near the speed of light, or left a histogram."""
        outside = self._outside_the_window() + window.outside_the_energies(self.case, self.file)
        return speeds_reached(self.case, self.file) + outside

    def _outside_the_window(self) -> list[str]:
        """Return a line on each species with particles outside the window of its phase space."""
        if not self.case.settings.keeps_phase_space:
            return []
        units = self.case.settings.user_units
        lines = []
        for species in self.case.plasma.species:
            (outside,) = self.file.read("phase_space", f"{species.prefix}outside")
            if outside.max(initial=0) > _FEW_OUTSIDE:
                percent = float(f"{100 * outside.max():.2g}")  # Two digits, but never 1e+02.
                low, high = self.case.plasma.velocity_window(species)
                lines.append(
                    f"up to {percent:g}% of the particles{of_species(species)} fall outside the "
                    f"phase-space window, {units.speed(low)} to {units.speed(high)}; "
                    "output.velocity widens it"
                )
        return lines

    @property
    def thinning(self) -> list[str]:
        """A line if an open run was thinned."""
        return open_advice.thinning_notes(self.open_history) if self.case.settings.open else []

    @property
    def alarms(self) -> list[str]:
        """The warnings that are so grave that every command which uses the result prints them."""
        lines = [self.distrust] if self.distrust else []
        if self.file.attrs["format_version"] == 1:
            (density,) = self.file.read("profiles", "density")
            empty = density == 0
            if (empty.any(axis=1) & ~empty.all(axis=1)).any():
                lines.append(
                    "the stored means, variances and Sobol indices of velocity and temperature "
                    "count empty cells as zero; run the case again to mend them"
                )
        return lines

    @property
    def warnings(self) -> list[str]:
        """Every warning on the result and on its case, with the gravest first."""
        lines = self.alarms
        if not self.file.attrs["complete"]:
            schedule = self.case.schedule
            units = self.case.settings.user_units
            reached = units.time(max(self.file.steps_done, 0) * schedule.dt, ".6g")
            end = units.time(schedule.steps * schedule.dt, ".6g")
            lines.append(f"the run is incomplete: it has reached t = {reached} of {end}")
        if not self.distrust:
            lines += self.energy_drift + self._misleading() + self.unsettled + self.became
            lines += [f"order {line}" for line in convergence.unjudged(self.case)]
        return [*lines, *self.notes, *before_running(self.case)]


def before_running(case: Case) -> list[str]:
    """Return the warnings that follow from a case alone: its notes, and then its advice."""
    return notes(case) + advice(case)
