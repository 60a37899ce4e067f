"""Speed-up and efficiency, from results of one case on different numbers of ranks."""

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from sgmpi.analysis.result import Result
from sgmpi.case.schema.table import flattened
from sgmpi.errors import InputError
from sgmpi.plots import panels
from sgmpi.plots.canvas import new_figure

_IN_A_STEP = {"kernels": "kernels", "allreduce": "Allreduce", "poisson": "Poisson"}
_PHASES = (*_IN_A_STEP, "output")
_MAY_DIFFER = ("title", "particles.count", "output.path", "checkpoint.", "parallel.")


def scaling_table(results: Sequence[Result]) -> tuple[pd.DataFrame, str]:
    """Return a table with a row for each run, and whether the study is "strong" or "weak".

    The times are those of rank 0. The memory and the bytes sent are the most of any rank, and are
    unknown in a result of an earlier release.
    """
    rows, first = [], dict(flattened(results[0].settings))
    for result in sorted(results, key=lambda result: result.attrs["ranks"]):
        attrs, settings = result.attrs, dict(flattened(result.settings))
        if not (result.complete and attrs["steps_timed"] == attrs["steps_done"] > 0):
            raise InputError(f"{result.path}: only a run that ended without a break can be timed")
        for key in first.keys() | settings.keys():
            if first.get(key) != settings.get(key) and not key.startswith(_MAY_DIFFER):
                raise InputError(f"{result.path}: {key} differs from that in {results[0].path}")
        rows.append(
            {
                "ranks": attrs["ranks"],
                "particles": settings["particles.count"] or 0,
                "seconds": attrs["seconds_stepping"],
                **{phase: attrs[f"seconds_{phase}"] for phase in _PHASES},
                "groups": attrs.get("groups", 1),
                "MB_held": attrs.get("bytes_held", math.nan) / 1e6,
                "MB_sent_a_step": attrs.get("bytes_sent", math.nan) / 1e6 / attrs["steps_done"],
            }
        )
    table = pd.DataFrame(rows)
    kind = "strong" if table.particles.nunique() == 1 else "weak"
    if kind == "weak" and (table.particles / table.ranks).nunique() > 1:
        raise InputError("the runs share neither their particle count nor their count a rank")
    work = 1 if kind == "strong" else table.particles / table.particles[0]
    table.insert(3, "speed_up", work * table.seconds[0] / table.seconds)
    table.insert(4, "efficiency", table.speed_up * table.ranks[0] / table.ranks)
    # The rest of a step is Python, and the work for each cell.
    table["other"] = (table.seconds - table[list(_IN_A_STEP)].sum(axis=1)).clip(lower=0)
    return table, kind


def scaling_figure(table: pd.DataFrame, kind: str) -> Figure:
    """Draw the speed-up, the efficiency, and the time in each phase, against the ranks."""
    figure, ((speed, efficiency, phases),) = new_figure(1, 3, f"{kind.capitalize()} scaling")
    speed.plot(table.ranks, table.ranks / table.ranks[0], "--", color="0.5", label="ideal")
    speed.loglog(table.ranks, table.speed_up, "o-", color=panels.colour(0), label="measured")
    ticks = list(table.ranks.unique() / table.ranks[0])
    if table.speed_up.min() < 0.9:
        ticks.append(round(table.speed_up.min(), 2))
    speed.set_yticks(ticks, [f"{each:.4g}" for each in ticks])
    efficiency.semilogx(table.ranks, 100 * table.efficiency, "o-", color=panels.colour(0))
    efficiency.set_ylim(0, max(110, 105 * table.efficiency.max()))
    for axes, label in (speed, "speed-up"), (efficiency, "efficiency, %"):
        panels.finish(axes, "ranks", label)
        axes.set_xticks(table.ranks.unique(), map(str, table.ranks.unique()))
        axes.minorticks_off()
        axes.margins(x=0.05)
    bottom = 0
    for index, (phase, label) in enumerate((_IN_A_STEP | {"other": "rest of a step"}).items()):
        phases.bar(
            table.index, table[phase], bottom=bottom, color=panels.colour(index), label=label
        )
        bottom += table[phase]
    # The speed-up leaves the output out, so its bars are only outlined.
    phases.bar(table.index, table.output, bottom=bottom, fill=False, ec="0.5", label="output")
    grouped = table.groups.max() > 1
    labels = [
        f"{row.ranks}\n({row.groups})" if grouped else row.ranks for row in table.itertuples()
    ]
    phases.set_xticks(table.index, labels)
    phases.set(xlabel="ranks (groups)" if grouped else "ranks", ylabel="seconds")
    phases.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure
