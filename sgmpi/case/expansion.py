"""From [uncertain] and [chaos] to the nodes and the basis."""

import math

import numpy as np

from sgmpi.case.schema.chaos_table import MOST_NODES
from sgmpi.case.schema.settings import Settings
from sgmpi.chaos.basis import Chaos, Input
from sgmpi.chaos.design import count_terms
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.errors import InputError

POINTS_A_TERM = 2
_MOST_CONDITION = 100
_LOWER = "give the lesser inputs a lower order of their own"


def _inputs(settings: Settings) -> list[Input]:
    inputs = []
    for name, entry in settings.uncertain.items():
        order = settings.chaos.order if entry.order is None else entry.order
        given = entry.nodes or settings.chaos.nodes
        key, nodes = f"uncertain.{name}.nodes" if entry.nodes else "chaos.nodes", given or order + 1
        if given and settings.chaos.design == "regression":
            raise InputError(f"{key}: is for a Gauss grid; regression takes chaos.points")
        if nodes <= order:
            raise InputError(f"{key}: order {order} needs at least {order + 1}, not {nodes}")
        try:
            points, weights = (law := entry.law()).gauss_rule(nodes)
            sound = bool(np.isfinite([law.from_standard(points), np.log(weights)]).all())
        except (np.linalg.LinAlgError, OverflowError):
            sound = False
        if not sound:
            raise InputError(f"uncertain.{name}: its Gauss nodes overflow")
        inputs.append(Input(name, law, order, nodes))
    return inputs


def regression_instead(settings: Settings, nodes: int) -> str:
    """The end of a message on a grid of so many nodes, if regression would take far fewer."""
    count = len(settings.uncertain)
    sizes = {order: POINTS_A_TERM * math.comb(count + order, order) for order in (2, 3)}
    offers = [f"{n:,} nodes at order {order}" for order, n in sizes.items() if 3 * n <= nodes]
    if settings.chaos.design == "regression" or count < 3 or not offers:
        return ""
    return f'; chaos.design = "regression" would take {", or ".join(offers)}'


def _regression(inputs: list[Input], points: int | None, design: np.ndarray | None) -> Chaos:
    from sgmpi.chaos.regression import Regression  # slow to import

    terms = count_terms([each.order for each in inputs], MOST_NODES)
    if terms >= MOST_NODES or (not points and POINTS_A_TERM * terms > MOST_NODES):
        raise InputError(
            f"chaos.order: the inputs make {'over ' * (terms > MOST_NODES)}"
            f"{min(terms, MOST_NODES):,} terms. Each wants {POINTS_A_TERM} nodes, and the limit is "
            f"{MOST_NODES:,}; lower it, or {_LOWER}"
        )
    enough = f"{POINTS_A_TERM * terms:,} is the default"
    if points and points <= terms:
        raise InputError(
            f"chaos.points: {points:,} is too few to fit {terms:,} terms and to check the fit; "
            f"it needs more points than terms, and {enough}"
        )
    chaos = Regression(inputs, points or POINTS_A_TERM * terms if design is None else design)
    if design is None and not chaos.condition <= _MOST_CONDITION:
        raise InputError(
            f"chaos.points: the fit of {terms:,} terms on {chaos.nodes:,} points is "
            f"ill-conditioned: its condition number is {chaos.condition:.3g}, and over "
            f"{_MOST_CONDITION} it would magnify the noise; give more points, or lower chaos.order"
        )
    return chaos


def build_chaos(settings: Settings, design: np.ndarray | None = None) -> Chaos:
    """`design` is the standard nodes that an earlier run's regression had."""
    inputs = _inputs(settings)
    if settings.chaos.design == "regression" and any(each.order for each in inputs):
        return _regression(inputs, settings.chaos.points, design)
    if (total := math.prod(each.nodes for each in inputs)) > MOST_NODES:
        raise InputError(
            f"chaos.order: the inputs make {total:,} nodes, and the limit is {MOST_NODES:,}; "
            f"{_LOWER}{regression_instead(settings, total)}"
        )
    return GaussGrid(inputs, settings.chaos.basis == "total-degree")
