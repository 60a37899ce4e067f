"""Notes on formulas that ask a table for values beyond its ends."""

import numpy as np

from sgmpi.case.physics.evaluation import Formulas

_POINTS = 4096
_SLACK = 1e-6  # of a table's span


def tables_passed(formulas: Formulas, duration: float) -> list[str]:
    """Return a note on each formula and table, if the box, the run or a node goes past its rows.

    A table that ends at zero, or with two equal values, is taken to stay there on purpose.
    """
    chaos, mesh = formulas.chaos, formulas.box.mesh
    # The points are scattered over the box and the run, and begin with two opposite corners.
    shares = np.outer(np.sqrt([2, 3, 5, 7]), np.arange(_POINTS)) % 1
    shares[:, 1] = 1
    points = {"t": shares[3] * duration}
    for name, axis, share in zip(mesh.names, mesh.axes, shares, strict=False):
        # Rows at the cells' centres reach far enough.
        points[name] = axis.low + axis.spacing / 2 + share * (axis.length - axis.spacing)
    notes = []
    for key, formula in formulas.items():
        for table, argument in formula.table_calls():
            if argument.variables & {"v", "speed", "energy"} - set(chaos.names):
                continue
            each = (
                argument(**{**formulas.box.moved(points, node), **chaos.node(node)})
                for node in chaos.representative_nodes()
            )
            asked = np.array([(np.min(values), np.max(values)) for values in each])
            x, y = table.x.values, table.y.values
            slack = _SLACK * (x[-1] - x[0])
            below = asked.min() < x[0] - slack and y[0] not in (0, y[1])
            if below or (asked.max() > x[-1] + slack and y[-1] not in (0, y[-2])):
                notes.append(
                    f"{key}: asks the table {table.name} for arguments from {asked.min():.4g} to "
                    f"{asked.max():.4g}, but its rows go from {x[0]:.4g} to {x[-1]:.4g}. Past an "
                    "end it keeps its last value"
                )
    return list(dict.fromkeys(notes))
