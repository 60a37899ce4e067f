"""Draws docs/images/gallery: one picture of each shipped case.

Run it as `.venv/bin/python tools/gallery.py FOLDER`. It runs the cases whose results are not in
that folder yet, which for all of them takes about ten minutes.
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
from sgmpi.plots.cuts import Cut
from sgmpi.plots.figures import FIGURES

IMAGES = Path(__file__).parent.parent / "docs/images"
Panel = Callable[[Axes, sgmpi.Result], object]


def history(quantity: str = "field_norm") -> Panel:
    return lambda axes, result: panels.history(axes, [result], quantity)


def profile(quantity: str) -> Panel:
    return lambda axes, result: panels.profile(axes, [result], quantity, 0.9, None, Cut())


def phase_space(time: float | None = None, prefix: str = "") -> Panel:
    return lambda axes, r: phase.phase_map(axes, r, "mean", panels.snapshot_row(r, time), prefix)


def distribution(prefix: str = "") -> Panel:
    return lambda axes, result: phase.distribution(axes, [result], prefix, 0.9, None)


def plane(quantity: str, kind: str = "mean") -> Panel:
    statistic = maps.Statistic(quantity, kind)
    return lambda axes, r: maps.draw_map(
        axes, r, statistic, {"time": panels.snapshot_time(r, None)}
    )


def dispersion(axes: Axes, result: sgmpi.Result) -> None:
    for part in result.frequency, result.rate:
        axes.plot(result.nodes.k, part("fourier[1]", (4, 15)), "o-", label=part.__name__)
    panels.finish(axes, r"wavenumber $k\lambda_D$", r"in units of $\omega_p$")


# Any other is shown by the history of its field.
PICTURES: dict[str, Panel] = {
    "beam_slowing": history("beam/momentum"),
    "bkw": distribution(),
    "blast_2d": plane("density", "std"),
    "bump_on_tail": phase_space(),
    "driven_wave": history("work"),
    "electron_sheet_2d": plane("electron/density"),
    "landau_dispersion": dispersion,
    "sod_interface": profile("density"),
    "sod_temperature": profile("temperature"),
    "spectral_convergence": phase_space(),
    "trubnikov": history("temperature_x"),
    "two_stream_2d": plane("potential"),
    "two_stream_linear": phase_space(),
    "two_stream_nonlinear": phase_space(),
    "two_stream_nonlinear_collisional": distribution(),
}


def save(figure: Figure, path: Path, dpi: int) -> None:
    """With a palette, which takes a third of the room."""
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=dpi)
    with Image.open(path) as image:
        image.convert("RGB").quantize().save(path, optimize=True)


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for case in sorted((IMAGES.parent.parent / "sgmpi/cases").glob("*.toml")):
        path = folder / f"{case.stem}.h5"
        result = sgmpi.open_result(path) if path.exists() else sgmpi.run(case, path)
        figure = Figure((5.2, 3.5), layout="constrained")
        PICTURES.get(case.stem, history())(figure.subplots(), result)
        save(figure, IMAGES / f"gallery/{case.stem}.png", 80)
        if case.stem == "electron_sheet_2d":  # for the README
            save(
                FIGURES["maps"]([result], FigureOptions("electron/density")),
                IMAGES / "sheet.png",
                70,
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
