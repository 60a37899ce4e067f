"""Building the polynomial chaos expansion, with its nodes, from [uncertain] and [chaos]."""

import math

import numpy as np

from sgmpi.case.schema.chaos_table import MOST_NODES
from sgmpi.case.schema.settings import Settings
from sgmpi.chaos.basis import Chaos, Input
from sgmpi.chaos.design import count_terms
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.errors import InputError
from sgmpi.text import LOG

POINTS_A_TERM = 2  # a regression's default number of nodes, for each term that it fits
_MOST_CONDITION = 100  # the condition number of a regression's fit
_SLOW_TERMS = 1000  # A fit of this many terms takes seconds to prepare.
_LOWER_ORDERS = "give the lesser inputs a lower order of their own"


def _inputs(settings: Settings) -> list[Input]:
    """Return the uncertain inputs, each with its law, its order and its number of Gauss nodes."""
    inputs = []
    for name, entry in settings.inputs.items():
        home = f"uncertain.{settings.input_entries[name]}"
        order = settings.chaos.order if entry.order is None else entry.order
        key = f"{home}.nodes" if entry.nodes else "chaos.nodes"
        given = entry.nodes or settings.chaos.nodes
        nodes = given or order + 1
        if given and settings.chaos.design == "regression":
            raise InputError(f"{key}: is for a Gauss grid; regression takes chaos.points")
        if nodes <= order:
            raise InputError(f"{key}: order {order} needs at least {order + 1}, not {nodes}")
        law = entry.law()
        if nodes > law.most_nodes:
            key = key if given else "chaos.order" if entry.order is None else f"{home}.order"
            asked = f"{nodes} nodes" if given else f"order {order}"
            raise InputError(
                f"{key}: the values of {name} cannot bear {asked}, but at most {law.most_nodes} "
                f"nodes, which is order {law.most_nodes - 1}; set {home}.order to that"
            )
        try:
            points, weights = law.gauss_rule(nodes)
            finite = bool(np.isfinite([law.from_standard(points), np.log(weights)]).all())
        except (np.linalg.LinAlgError, OverflowError):
            finite = False
        if not finite:
            raise InputError(f"{home}: its Gauss nodes overflow")
        inputs.append(Input(name, law, order, nodes))
    return inputs


def regression_instead(settings: Settings, nodes: int) -> str:
    """Return the end of a message that offers regression in place of a grid of so many nodes.

    It is empty unless regression would take far fewer.
    """
    count = len(settings.inputs)
    sizes = {order: POINTS_A_TERM * math.comb(count + order, order) for order in (2, 3)}
    offers = [f"{n:,} nodes at order {order}" for order, n in sizes.items() if 3 * n <= nodes]
    if settings.chaos.design == "regression" or count < 3 or not offers:
        return ""
    return f'; chaos.design = "regression" would take {", or ".join(offers)}'


def _regression(inputs: list[Input], points: int | None, design: np.ndarray | None) -> Chaos:
    """Return an expansion that is fitted by least squares, on `design` or on new points."""
    from sgmpi.chaos.regression import Regression  # slow to import

    terms = count_terms([each.order for each in inputs], MOST_NODES)
    default = POINTS_A_TERM * terms
    if terms >= MOST_NODES or (not points and default > MOST_NODES):
        count = f"over {MOST_NODES:,}" if terms > MOST_NODES else f"{terms:,}"
        raise InputError(
            f"chaos.order: the inputs make {count} terms. Each wants {POINTS_A_TERM} nodes, and "
            f"the limit is {MOST_NODES:,}; lower it, or {_LOWER_ORDERS}"
        )
    if points and points <= terms:
        raise InputError(
            f"chaos.points: {points:,} is too few to fit {terms:,} terms and to check the fit; "
            f"it needs more points than terms, and {default:,} is the default"
        )
    if terms >= _SLOW_TERMS:
        LOG.info("preparing the fit of %s terms", f"{terms:,}")
    if design is not None:
        return Regression(inputs, design)
    chaos = Regression(inputs, points or default)
    if not chaos.condition <= _MOST_CONDITION:  # NaN is refused too
        raise InputError(
            f"chaos.points: the fit of {terms:,} terms on {chaos.nodes:,} points is "
            f"ill-conditioned: its condition number is {chaos.condition:.3g}, and over "
            f"{_MOST_CONDITION} it would magnify the noise; give more points, or lower chaos.order"
        )
    return chaos


def build_chaos(settings: Settings, design: np.ndarray | None = None) -> Chaos:
    """Return the expansion that the settings ask for: on a Gauss grid, or by regression.

    `design` holds the standard nodes of an earlier run's regression, as (node, input). If it is
    given, they are used again.
    """
    inputs = _inputs(settings)
    if settings.chaos.design == "regression" and any(each.order for each in inputs):
        return _regression(inputs, settings.chaos.points, design)
    total = math.prod(each.nodes for each in inputs)
    if total > MOST_NODES:
        raise InputError(
            f"chaos.order: the inputs make {total:,} nodes, and the limit is {MOST_NODES:,}; "
            f"{_LOWER_ORDERS}{regression_instead(settings, total)}"
        )
    total_degree = settings.chaos.basis == "total-degree"
    return GaussGrid(inputs, total_degree, particles=settings.kinetic)
