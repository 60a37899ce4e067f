"""Advice on a step that is long beside the time between collisions."""

import itertools
import math

import numpy as np

from sgmpi.case import Case

_MOST_SHORTFALL = 0.05  # of a Landau rate


def long_collision_step(case: Case) -> list[str]:
    operator = case.collisions.operator
    stiffness = case.collisions.frequency.max() * case.schedule.dt
    reaches = f"the collision frequency times the step reaches {stiffness:.3g}"
    if case.collisions.binary:
        return [f"{reaches}, {each}" for each in _landau(case)]
    if operator and operator.long_step_advice and stiffness >= 1:
        return [f"{reaches}, where {operator.long_step_advice}"]
    return []


def _landau(case: Case) -> list[str]:
    present = [j for j, each in enumerate(case.plasma.components) if each.number.any()]
    pairs, dt = list(itertools.product(present, repeat=2)), case.schedule.dt

    def worst_at(step: float) -> tuple[float, int, int]:
        return max((landau_shortfall(case, a, b, step), a, b) for a, b in pairs)

    worst, a, b = worst_at(dt)
    if worst <= _MOST_SHORTFALL:
        return []
    units = case.settings.user_units
    powers = range(math.ceil(math.log10(dt / units.time_unit)), -300, -1)
    round_steps = (s * 10.0**n * units.time_unit for n in powers for s in (5, 2, 1))
    shorter = (step for step in round_steps if step < dt)
    enough = next((step for step in shorter if worst_at(step)[0] <= _MOST_SHORTFALL), 0)
    whose = f"plasma[{a}] on {'itself' if a == b else f'plasma[{b}]'}"
    return [
        f"so the Landau rate of {whose} comes out about {worst:.0%} too slow: "
        f"time.step = {units.time_setting(enough)} would bring that under {_MOST_SHORTFALL:.0%}"
    ]


def landau_shortfall(case: Case, a: int, b: int, dt: float) -> float:
    """The share of component a's rate on b that a step loses, at the start and the worst node.

    A meeting of strength s does about 1 - exp(-s) in place of s. Relative speeds are taken from
    Maxwellians, weighted as in an exchange of momentum, or within a component as in its stress.
    """
    plasma, nodes = case.plasma, case.chaos.representative_nodes()
    pair, (q, m) = [plasma.components[j] for j in (a, b)], (plasma.charges, plasma.masses)
    spreads = (
        (c.mean_temperature * c.outline["width"] ** 2).mean(axis=1) / m[j]
        for c, j in zip(pair, (a, b), strict=True)
    )
    species = plasma.species[plasma.species_of[b]]
    density = species.highest_density * pair[1].number / np.maximum(species.number, 1e-300)
    strength = case.collisions.frequency * dt * density * (q[a] * q[b] * (1 / m[a] + 1 / m[b])) ** 2
    apart = np.linalg.norm(pair[0].mean_drift - pair[1].mean_drift, axis=1)
    gamma, strength, apart, width = (
        each[nodes, None]
        for each in (case.collisions.exponent, strength, apart, sum(spreads) ** 0.5)
    )

    moving = (width + apart)[:, 0] > 1e-20  # a cold beam has nothing to relax
    width, low = np.maximum(width, 1e-6 * apart + 1e-20), np.maximum(apart - 6 * width, 0)
    u = low + (apart + 6 * width - low) * (np.arange(400) + 0.5) / 400
    mirrored = -np.expm1(-2 * u * np.maximum(apart / width, 1e-9) / width)
    weight = np.exp(-(((u - apart) / width) ** 2) / 2) * mirrored * u ** (3 + 2 * (a == b) + gamma)
    s = np.clip(strength * u**gamma, 1e-12, 1e100)
    return float(np.average(1 + np.expm1(-s) / s, 1, weight)[moving].max(initial=0))
