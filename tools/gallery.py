"""Draw docs/images/gallery, which has one picture of each shipped case.

Run it as `.venv/bin/python tools/gallery.py FOLDER [CASE...]`.
It runs the cases whose results are not in
that folder yet, which for all of them takes about half an hour. `turner` needs its file of cross
sections in the working folder.
"""

import sys
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import sgmpi
from sgmpi.plots import maps, panels, phase
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.cuts import Cut, moment, snapshot_row
from sgmpi.plots.figures import FIGURES
from sgmpi.plots.spacing import ClearLayout

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs/images"
Panel = Callable[[Axes, sgmpi.Result], object]


def history(quantity: str = "field_norm") -> Panel:
    """Return a panel of a history with its band."""
    return lambda axes, result: panels.history(axes, [result], quantity)


def profile(quantity: str) -> Panel:
    """Return a panel of the last profile along x, with its band."""
    return lambda axes, result: panels.profile(
        axes, [result], quantity, level=0.9, time=None, cut=Cut()
    )


def phase_space(axes: Axes, result: sgmpi.Result) -> None:
    """Draw the mean of f at the last snapshot."""
    phase.phase_map(axes, result, "mean", snapshot_row(result, None), prefix="")


def distribution(axes: Axes, result: sgmpi.Result) -> None:
    """Draw f(v) at the last snapshot, with its band."""
    phase.distribution(axes, [result], prefix="", level=0.9, time=None)


def plane(quantity: str, kind: str = "mean") -> Panel:
    """Return a map of the "mean" or "std" of an average, or of the last profile."""
    statistic = maps.Statistic(quantity, kind)
    return lambda axes, result: maps.MapPanel(
        axes, result, statistic, moment(result, quantity, None, Cut())
    )


def dispersion(axes: Axes, result: sgmpi.Result) -> None:
    """Draw the first mode's frequency and rate against the input k."""
    for part in result.frequency, result.rate:
        axes.plot(result.nodes.k, part("fourier[1]", (4, 15)), "o-", label=part.__name__)
    panels.finish(axes, r"wavenumber $k\lambda_D$", r"in units of $\omega_p$")


# Any other case is shown by the history of its field.
PICTURES: dict[str, Panel] = {
    "argon_discharge": profile("average/ion/density"),
    "beam_slowing": history("beam/momentum"),
    "bkw": distribution,
    "blast_2d": plane("density", "std"),
    "bump_on_tail": phase_space,
    "diode": profile("average/potential"),
    "driven_wave": history("work"),
    "electron_sheet_2d": plane("electron/density"),
    "floating_sheath": profile("average/potential"),
    "landau_dispersion": dispersion,
    "magnetised_source_2d": plane("average/ion/density"),
    "probed_wave": history("probes/tip/potential"),
    "reid_swarm": history("electron/temperature_x"),
    "sod_interface": profile("density"),
    "sod_temperature": profile("temperature"),
    "spectral_convergence": phase_space,
    "trubnikov": history("temperature_x"),
    "turner": profile("average/ion/density"),
    "two_stream_2d": plane("potential"),
    "two_stream_linear": phase_space,
    "two_stream_nonlinear": phase_space,
    "two_stream_nonlinear_collisional": distribution,
}


def save(figure: Figure, path: Path, dpi: int) -> None:
    """Save a figure as a PNG with a palette, which takes a third of the room of full colour."""
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=dpi)
    with Image.open(path) as image:
        image.convert("RGB").quantize().save(path, optimize=True)


def main(folder: Path, names: list[str]) -> None:
    """Draw these pictures or else all, running each case whose result is not yet in the folder."""
    folder.mkdir(exist_ok=True)
    for case in sorted((ROOT / "sgmpi/cases").glob("*.toml")):
        if names and case.stem not in names:
            continue
        path = folder / f"{case.stem}.h5"
        result = sgmpi.open_result(path) if path.exists() else sgmpi.run(case, path)
        figure = Figure((5.2, 3.5), layout=ClearLayout())
        PICTURES.get(case.stem, history())(figure.subplots(), result)
        save(figure, IMAGES / f"gallery/{case.stem}.png", dpi=80)
        if case.stem == "electron_sheet_2d":  # The README shows this one in full.
            sheet = FIGURES["maps"]([result], FigureOptions("electron/density"))
            save(sheet, IMAGES / "sheet.png", dpi=70)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
