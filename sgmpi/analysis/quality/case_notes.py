"""Notes on where a case is not taken to the letter, or may not mean what was intended."""

from collections.abc import Iterator

from sgmpi.case import Case
from sgmpi.case.physics.component import Component
from sgmpi.case.reading.files import parse_toml
from sgmpi.case.schema.forgotten_units import forgotten_units
from sgmpi.case.units import ATOMIC_MASS
from sgmpi.text import listed


def unit_slips(case: Case) -> list[str]:
    """Return a note on each value of a case with [units] that seems to lack its proper unit."""
    if not case.settings.units:
        return []
    notes = forgotten_units(parse_toml(case.toml))
    masses = {f"species.{each.name}": (each.mass.mean(), 1e-20) for each in case.plasma.species}
    masses |= {
        f"gas.{g.name}": (g.mass.mean(), 300) for g in (case.gases.members if case.gases else ())
    }
    for name, (mass, least) in masses.items():
        if mass < least and "amu" not in case.plasma.formulas[f"{name}.mass"].text:
            meant = mass / ATOMIC_MASS if mass < 1e-20 else mass
            notes.append(
                f"{name}.mass is in units of the electron's mass. If it is meant in kilograms "
                f'or in atomic units, write "{meant:.4g}*amu"'
            )
    return notes


def removed_charge(case: Case) -> list[str]:
    """Return a note if a periodic plasma has a net charge, which the field solver ignores."""
    settings, plasma = case.settings, case.plasma
    if settings.field.solver == "none" or not case.mesh.periodic:
        return []
    if abs(plasma.net_charge) <= 1e-6 * plasma.highest_density:
        return []
    if settings.species:
        name = "the charge density"
        amount = settings.user_units.charge_density(plasma.net_charge, ".3g")
    else:
        name = "density - background"
        amount = settings.user_units.density(plasma.net_charge, ".3g")
    return [
        f"the plasma is not neutral: on a periodic domain the mean of {name}, "
        f"up to {amount}, is removed"
    ]


def component_notes(case: Case, component: Component) -> Iterator[str]:
    """Yield the notes on one [[plasma]]: its seam, its tail, and why it cannot use delta-f."""
    if component.seam:
        yield component.seam
    if component.outline["boundless"].any():
        yield (
            f"{component.name}.distribution: has infinite energy, so the run's energies and "
            "temperatures are those of its few fastest particles"
        )
    if not case.settings.delta_f:
        return
    for reason, nodes in component.unfit_for_delta_f.items():
        if nodes.any():
            note = f"{component.name} {reason} somewhere, so delta-f would be biased"
            where = "" if nodes.all() else " at some nodes"
            yield f"{note}: it runs without{where}"


def settings_without_effect(case: Case) -> Iterator[str]:
    """Yield a note on each setting that the rest of the case leaves without its usual effect."""
    settings = case.settings
    for name in settings.species or ():
        if name not in settings.species_names:
            yield f"species.{name} is in no [[plasma]], and is left out"
    if case.applied.electric and "t" in (*settings.constants, *settings.uncertain):
        yield "t is your own constant or input, so field.electric cannot use it for time"
    grounded = all(formula.is_zero for formula in settings.wall_formulas)
    if settings.field.solver == "none" and not grounded:
        yield 'field.potential does nothing with field.solver = "none"; see field.electric'
    if settings.open and settings.output.history_field == "interpolated":
        yield "an open run has its field at every whole step, so output.history_field is left out"
    if not settings.kinetic and (settings.particles.delta_f or settings.particles.replicas > 1):
        yield "a fluid has no particle noise, so delta-f and replicas are left out"
    if not settings.kinetic and settings.particles.precision == "single":
        yield "a fluid has no particles, so it stays in double precision"


def inputs_without_spread(case: Case) -> list[str]:
    """Return a note on the inputs whose order is 0, if there are any."""
    chaos = case.chaos
    fixed = [each for each in chaos.inputs if each.order == 0]
    if not fixed:
        return []
    names = listed([each.name for each in fixed])
    keys = dict.fromkeys(_order_key(case, each.name) for each in fixed)
    if chaos.is_regression or any(each.nodes > 1 for each in fixed):
        cause = f"the expansion is constant in {names}, so like one node it shows no spread"
    else:
        cause = f"there is one node for {names}, and one node shows no spread"
    if chaos.nodes == 1:
        effect = "every standard deviation is 0 and every probability is 0 or 1"
    else:
        effect = "standard deviations and probabilities leave that uncertainty out"
    return [f"at order 0 {cause}: {effect}. Raise {listed(list(keys))}"]


def _order_key(case: Case, name: str) -> str:
    """Return the key that sets the order of an input."""
    has_its_own = case.settings.inputs[name].order is not None
    return f"uncertain.{case.settings.input_entries[name]}.order" if has_its_own else "chaos.order"
