"""The look that all figures share, and how they are saved."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sgmpi.base.errors import InputError
from sgmpi.results import atomic

# From Okabe and Ito's palette, which stays distinct in grey and for colour-blind readers.
COLOURS = {"sparse": "#0072B2", "full": "#D55E00", "adaptive": "#009E73", "auto": "#009E73"}
GUIDE = "0.45"
MARK = "#E8112D"  # of peaks and faults: a red that the colours of a solution lack
NORM_NAMES = {"l2": "$L^2$", "h1": "$H^1$"}
NORM_STYLES: dict[str, dict[str, Any]] = {
    "l2": {"marker": "o", "linestyle": "-"},
    "h1": {"marker": "s", "linestyle": "--"},
}
_FORMATS = ("png", "pdf", "svg")
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


def save(draw: Callable[[], Figure], path: Path, source: Path) -> None:
    """Draw and write a figure. No display is needed, as pyplot is never used."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    atomic.check_writable(path, [source])
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        # An error of exactly zero has no place on a logarithmic axis, and is left out.
        warnings.filterwarnings("ignore", "Data has no positive values")
        figure = draw()
        for axes in figure.axes:
            _label_only_decades(axes)
        with atomic.replacing(path) as file:
            figure.savefig(file, format=kind)


def _label_only_decades(axes: Any) -> None:
    """On a short logarithmic x-axis, the labels between the decades would overprint."""
    if axes.get_xscale() == "log":
        low, high = np.log10(axes.get_xlim())
        if math.floor(high) <= math.ceil(low):
            axes.set_xlim(10.0 ** math.floor(low), 10.0 ** math.ceil(high))
        axes.tick_params("x", which="minor", labelbottom=False)


def panels(
    count: int, columns: int, size: tuple[float, float] = (3.3, 2.8), **options: Any
) -> tuple[Figure, list]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((max(size[0] * columns, 5), size[1] * rows + 0.5), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1, **options) for i in range(count)]


def shared_legend(figure: Any, columns: int = 4) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    columns = min(columns, int(figure.get_figwidth() / 1.6))
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def whole_ticks(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def guide(axes: Any, x: np.ndarray, y: np.ndarray, text: str, label: str) -> None:
    """A reference slope, with its value written at its end."""
    axes.plot(x, y, color=GUIDE, linestyle=":", linewidth=1, label=label)
    axes.annotate(
        text, (x[-1], y[-1]), (2, -2), textcoords="offset points", color=GUIDE, size=7, va="center"
    )


def plain(text: str) -> str:
    """A user's name, kept from being read as mathematics."""
    return text.replace("$", r"\$")
