"""Advice on a step that is long beside the time between collisions."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sgmpi.case import Case

_MOST_SHORTFALL = 0.05  # of a Landau rate
_SPEEDS = 400  # points in the integral over the relative speed


def long_collision_step(case: Case) -> list[str]:
    """Return a line if the step is too long for the collision operator to be accurate."""
    operator = case.collisions.operator
    stiffness = case.collisions.frequency.max() * case.schedule.dt
    opening = f"the collision frequency times the step reaches {stiffness:.3g}"
    if case.collisions.binary:
        return [f"{opening}, {effect}" for effect in _slow_landau_rate(case)]
    if operator and operator.long_step_advice and stiffness >= 1:
        return [f"{opening}, where {operator.long_step_advice}"]
    return []


def _slow_landau_rate(case: Case) -> list[str]:
    """Return words on the pair of components whose rate suffers most, and on a step to mend it."""
    present = [j for j, each in enumerate(case.plasma.components) if each.number.any()]
    pairs = list(itertools.product(present, repeat=2))

    if not pairs:  # The box starts empty.
        return []

    def is_short_enough(step: float) -> bool:
        return all(landau_shortfall(case, a, b, step) <= _MOST_SHORTFALL for a, b in pairs)

    worst, a, b = max((landau_shortfall(case, a, b, case.schedule.dt), a, b) for a, b in pairs)
    if worst <= _MOST_SHORTFALL:
        return []
    step = next(filter(is_short_enough, _shorter_steps(case)), 0)
    partner = "itself" if a == b else f"plasma[{b}]"
    return [
        f"so the Landau rate of plasma[{a}] on {partner} comes out about {worst:.0%} too slow: "
        f"time.step = {case.settings.user_units.time_setting(step)} would bring that under "
        f"{_MOST_SHORTFALL:.0%}"
    ]


def _shorter_steps(case: Case) -> Iterator[float]:
    """Yield ever shorter steps than the case's own, which are round in the user's units."""
    unit = case.settings.user_units.time_unit
    for power in range(math.ceil(math.log10(case.schedule.dt / unit)), -300, -1):
        for digit in 5, 2, 1:
            step = digit * 10.0**power * unit
            if step < case.schedule.dt:
                yield step


def landau_shortfall(case: Case, a: int, b: int, dt: float) -> float:
    """Return the share of a Landau rate that a finite step loses, at the start and the worst node.

    A collision of strength s has the effect 1 - exp(-s), where the exact operator has s. That loss
    is averaged over the relative speeds of two Maxwellians. They are weighted as in an exchange of
    momentum, or within one component as in the decay of its stress.

    Parameters
    ----------
    a, b
        The indices of the component that is scattered, and of the one that scatters it.
    dt
        The step, in the case's own units.
    """
    plasma = case.plasma
    q, m = plasma.charges, plasma.masses
    scattered, partner = plasma.components[a], plasma.components[b]
    variance = sum(
        (each.mean_temperature * each.outline["width"] ** 2).mean(axis=1) / mass
        for each, mass in ((scattered, m[a]), (partner, m[b]))
    )
    species = plasma.species[plasma.species_of[b]]
    density = species.highest_density * partner.number / np.maximum(species.number, 1e-300)
    strength = case.collisions.frequency * dt * density * (q[a] * q[b] * (1 / m[a] + 1 / m[b])) ** 2
    drift = np.linalg.norm(scattered.mean_drift - partner.mean_drift, axis=1)

    # From here on, arrays are indexed by (representative node, relative speed).
    nodes = case.chaos.representative_nodes()
    exponent, strength, drift, width = (
        each[nodes, None] for each in (case.collisions.exponent, strength, drift, variance**0.5)
    )
    moving = (width + drift)[:, 0] > 1e-20  # A cold beam has nothing to relax.
    width = np.maximum(width, 1e-6 * drift + 1e-20)
    lowest = np.maximum(drift - 6 * width, 0)
    speed = lowest + (drift + 6 * width - lowest) * (np.arange(_SPEEDS) + 0.5) / _SPEEDS
    over_directions = -np.expm1(-2 * speed * np.maximum(drift / width, 1e-9) / width)
    power = (5 if a == b else 3) + exponent
    weight = np.exp(-(((speed - drift) / width) ** 2) / 2) * over_directions * speed**power
    s = np.clip(strength * speed**exponent, 1e-12, 1e100)
    lost = np.average(1 + np.expm1(-s) / s, axis=1, weights=weight)
    return float(lost[moving].max(initial=0))
