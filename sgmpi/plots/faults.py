"""A picture of a drawing that was refused."""

import textwrap

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sgmpi.geometry.drawing.strokes import DrawingError
from sgmpi.geometry.patches import bezier
from sgmpi.plots import style


def draw_fault(fault: DrawingError) -> Figure:
    """The curves that were read, with a ring round each place that is at fault."""
    figure = Figure((8, 5.5), layout="constrained")
    axes = figure.add_subplot(xlabel="$x$", ylabel="$y$")
    t = np.linspace(0, 1, 25)
    curves = [bezier.at(curve, t) for stroke in fault.strokes for curve in stroke.curves]
    lines = [np.column_stack([z.real, z.imag]) for z in curves]
    axes.add_collection(LineCollection(lines, colors="0.15", linewidths=1))
    places = np.array(fault.places, complex)
    axes.plot(places.real, places.imag, "o", color=style.MARK, ms=14, mew=2, mfc="none")
    axes.set_title(style.plain(textwrap.fill(str(fault), 100, max_lines=4)))
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    return figure
