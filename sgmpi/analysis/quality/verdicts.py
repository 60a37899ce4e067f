"""What a run says of its own quality. The summary, the figures and the result all say this."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.analysis.quality import convergence
from sgmpi.analysis.quality.advice import (
    advice,
    notes,
    radians_a_step,
    unit_slips,
    unresolved_scales,
)
from sgmpi.analysis.quality.noise import Finding, guessed, kind_of, measured, suspects
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.analysis.scales import field_noise
from sgmpi.case import Case
from sgmpi.mesh import component_names
from sgmpi.output.storage import hdf5
from sgmpi.text import listed

UNTRUSTED = "this run cannot be trusted"
_MOST_ENERGY = 0.1  # the relative change beyond which a run is unsound
_CONSERVED = ("mass", "total_energy", "work", *component_names("momentum"))


def _balance(history: Mapping[Any, Any]) -> np.ndarray:
    """The energy, less the work done on it. A run that began in format 1 does not have that."""
    work = np.asarray(history.get("work", 0.0))
    return np.asarray(history["total_energy"]) - (0 if np.isnan(work).any() else work)


def conservation_errors(history: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """The relative change since t = 0 at the worst node, each (time,).

    Momentum may be zero, so it is measured against sqrt(2 mass energy). Energy that starts at
    zero, or is driven, is measured against its greatest.
    """
    mass, total = (np.asarray(history[name]) for name in ("mass", "total_energy"))
    momenta = [np.asarray(history[name]) for name in component_names("momentum") if name in history]
    energy = np.asarray(history["balance"]) if "balance" in history else _balance(history)
    size = np.abs(total).max(axis=0) if "work" in history or not total[0].all() else total[0]
    size = np.where(size > 0, size, 1)
    scales = {
        "mass": (mass, mass[0]),
        "momentum": (np.hstack(momenta), np.tile(np.sqrt(2 * mass[0] * size), len(momenta))),
        "energy": (energy, size),
    }
    return {name: (abs(q - q[0]) / scale).max(axis=1) for name, (q, scale) in scales.items()}


class Verdict:
    def __init__(self, case: Case, file: ResultFile) -> None:
        self.case, self.file = case, file
        self._suspects: dict[int, list[str]] = {}

    @cached_property
    def _extremes(self) -> dict[str, np.ndarray]:
        """A history of three rows: each node's first, least and greatest value."""
        seen: dict[str, np.ndarray] = {}
        names = [name for name in _CONSERVED if name in self.file.datasets["history"]]
        if "work" in names and np.isnan(self.file.read("history", "work", rows=slice(1))[0]).any():
            names.remove("work")
        for rows in hdf5.pieces(self.file.rows("history"), 64 * self.case.chaos.nodes):
            found = dict(zip(names, self.file.read("history", *names, rows=rows), strict=True))
            for name, values in (found | {"balance": _balance(found)}).items():
                values = np.concatenate([seen[name], values]) if name in seen else values
                seen[name] = np.array([values[0], values.min(axis=0), values.max(axis=0)])
        return seen

    @property
    def work(self) -> np.ndarray | None:
        """Done from outside by the end, as (node,), if it was counted."""
        if "work" not in self._extremes:
            return None
        return self.file.read("history", "work", rows=slice(-1, None))[0][0]

    @property
    def conservation(self) -> dict[str, float]:
        """The largest relative changes."""
        return {name: e.max() for name, e in conservation_errors(self._extremes).items()}

    @cached_property
    def distrust(self) -> str | None:
        """Why the run is unsound, if it is."""
        case = self.case
        if self.file.steps_done < 1:
            return None
        symptom = self._energy_symptom()
        if not (symptom or (case.settings.kinetic and radians_a_step(case) > 2)):
            return None
        causes = unit_slips(case) + unresolved_scales(case)
        if case.settings.kinetic and not case.chaos.nodal:
            causes.append("with more nodes than modes the projection loses energy: see chaos.nodes")
        remedy = (
            "try a shorter time.step, more cells" + " or more particles" * case.settings.kinetic
        )
        return f"{UNTRUSTED}: {symptom or 'its step is unstable'}; {'; '.join(causes) or remedy}"

    def _energy_symptom(self) -> str | None:
        case, mass = self.case, self._extremes["mass"][0]
        (start, least, greatest), energy = self._extremes["balance"], self._extremes["total_energy"]
        counted = "work" in self._extremes
        first = (
            np.maximum(energy[0], energy[0] + self._extremes["work"][2]) if counted else energy[0]
        )
        allowed = _MOST_ENERGY * first + mass * case.applied.voltage * (not counted)
        # A plasma that starts at rest has its own noise.
        allowed += field_noise(case) ** 2 * (case.settings.field.solver != "none")
        change = np.where(greatest - start > start - least, greatest, least) - start
        if not (beyond := ~(abs(change) <= allowed)).any():
            return None
        share = max(change[beyond] / np.maximum(first[beyond], allowed[beyond]), key=abs)
        apart = ", apart from the work done on it" * counted
        if share >= 1:
            return f"its energy grew {1 + share:.3g}-fold{apart}"
        return f"its energy {'grew' if share > 0 else 'fell'} by {abs(share):.0%}{apart}"

    @cached_property
    def shortfalls(self) -> dict[str, convergence.Shortfall]:
        return convergence.shortfalls(self.case, self.file)

    @property
    def judged(self) -> list[str]:
        return convergence.judged(self.case, self.file)

    @property
    def order(self) -> list[str]:
        """A line on each input whose order is not known to be enough."""
        return convergence.complaints(self.case, self.shortfalls)

    @property
    def leave_one_out(self) -> float | None:
        """A regression's, as a share of the field's variance over the whole run, if it has any."""
        if not self.case.chaos.is_regression:
            return None
        _, spread, (shares,) = convergence.field_suspects(self.case, self.file)
        return float(np.average(shares, weights=spread**2)) if shares.any() else None

    @cached_property
    def noise(self) -> Finding | None:
        if not self.case.settings.kinetic or self.distrust or not self.file.rows("history"):
            return None
        return (measured if self.case.settings.replicas > 1 else guessed)(self.case, self.file)

    def near_noise(self, quantity: str, row: int) -> bool:
        """Whether a profile's spread at a snapshot may be noise, if no replicas tell."""
        if row not in self._suspects:
            self._suspects[row] = suspects(self.case, self.file, row)
        return kind_of(quantity) in self._suspects[row]

    @property
    def fading(self) -> str | None:
        """When delta-f faded: the first time at which beta is under a half, at any node."""
        if not self.case.settings.delta_f:
            return None
        rows = slice(None, None, 1 + self.file.rows("history") // 10**4)
        time, beta = self.file.read("history", "time", "delta_f_beta", rows=rows)
        components: dict[str, list[str]] = {}
        for j, own in enumerate(np.moveaxis(beta, 2, 0)):
            if (faded := (own < 0.5).any(axis=1)).any() and own.any():
                moment = self.case.settings.user_units.time(time[faded.argmax()])
                when = f"at t = {moment}" if faded.argmax() else "from the start"
                when += " at some nodes" * bool((own[-1] >= 0.5).any())
                components.setdefault(when, []).append(f"plasma[{j}]")
        if components:
            each = "; ".join(f"{when} for {listed(names)}" for when, names in components.items())
            return f"faded {each}. From then on the noise is that of plain particles"
        return "held to the end" if beta.any() else "was off throughout"

    @property
    def notes(self) -> list[str]:
        found, plasma = [], self.case.plasma
        for each in plasma.species if self.case.settings.keeps_phase_space else ():
            if lost := self.file.read("phase_space", f"{each.prefix}outside")[0].max(initial=0):
                low, high = map(self.case.settings.user_units.speed, plasma.velocity_window(each))
                whose = f" of {each.name}" * bool(each.name)
                found.append(
                    f"up to {float(f'{100 * lost:.2g}'):g}% of the particles{whose} fall outside "
                    f"the phase-space window, {low} to {high}; output.velocity widens it"
                )
        return found

    @property
    def alarms(self) -> list[str]:
        """What nobody should use the result without knowing."""
        found = [self.distrust] if self.distrust else []
        if self.file.attrs["format_version"] == 1:
            empty = self.file.read("profiles", "density")[0] == 0
            if (empty.any(axis=1) & ~empty.all(axis=1)).any():
                found.append(
                    "the stored means, variances and Sobol indices of velocity and temperature "
                    "count empty cells as zero; run the case again to mend them"
                )
        return found

    @property
    def warnings(self) -> list[str]:
        """All of it, the gravest first."""
        schedule, done = self.case.schedule, max(self.file.steps_done, 0)
        found = self.alarms
        if not self.file.attrs["complete"]:
            reached = self.case.settings.user_units.time(done * schedule.dt, ".6g")
            end = self.case.settings.user_units.time(schedule.steps * schedule.dt, ".6g")
            found.append(f"the run is incomplete: it has reached t = {reached} of {end}")
        if not self.distrust:
            found += [f"order {line}" for line in self.order]
        if self.noise and self.noise.worrying:
            found.append(f"noise: {'; '.join(self.noise.text.splitlines())}")
        return [*found, *self.notes, *before_running(self.case)]


def before_running(case: Case) -> list[str]:
    return notes(case) + advice(case)
