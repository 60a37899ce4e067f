"""Warnings about a case that will run, but perhaps not well."""

from sgmpi.case import Case


def advice(case: Case) -> list[str]:
    settings, plasma = case.settings, case.plasma
    domain, dt = case.mesh.x, settings.time.step
    charged = settings.field.solver != "none"
    found = []

    used = set(settings.collisions.frequency.variables)
    for formula in (settings.field.background, *settings.field.potential):
        used |= formula.variables
    for each in settings.plasma:
        used |= each.density.variables | each.drift.variables | each.temperature.variables
    found += [
        f"uncertain.{name} is in no formula, and still multiplies the cost"
        for name in settings.uncertain
        if name not in used
    ]
    if not settings.kinetic:
        return found

    frequency = plasma.highest_density**0.5
    if charged and frequency * dt > 0.5:
        found.append(
            f"time.step is too long for the plasma frequency, {frequency:.3g}: their product is "
            f"{frequency * dt:.3g}, inaccurate above 0.5 and unstable above 2"
        )
    if charged and domain.spacing > plasma.debye_length:
        found.append(
            f"cells are {domain.spacing:.3g} wide, more than the Debye length, "
            f"{plasma.debye_length:.3g}, so the mesh may heat the plasma: see domain.cells"
        )
    in_cell = (settings.particles.count or 0) / domain.cells
    if in_cell < 100:
        found.append(
            f"too few particles a cell, {in_cell:.3g}: below 100 noise hides most effects; "
            "raise particles.count"
        )
    stiffness = plasma.frequency.max() * dt
    if settings.collisions.scheme == "classic" and stiffness >= 1 and in_cell >= 100:
        found.append(
            f"the collision frequency times the step reaches {stiffness:.3g}, where the classic "
            'scheme is first order: collisions.scheme = "second-order" is more accurate'
        )
    return found
