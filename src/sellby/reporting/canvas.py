"""The look that all figures share. They are made without pyplot, so none needs a display."""

from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")


def axes(title: str, x: str, y: str, given: Axes | None = None) -> Axes:
    """Labelled axes: the given ones, or those of a new figure."""
    ax = given or Figure(figsize=(6.4, 3.8), layout="constrained").add_subplot()
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, loc="left", fontsize=11)
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.locator_params(axis="x", nbins=6)
    return ax


def shades(count: int) -> list[Any]:
    """Colours for lines that have an order, as ages and periods do."""
    if count <= 3:
        return list(COLOURS[:count])
    return [colormaps["viridis"](0.88 * place / (count - 1)) for place in range(count)]


def finished(ax: Axes) -> Figure:
    """Add the legend beside the plot, where it hides nothing, and return the figure."""
    handles = [*ax.lines, *ax.patches, *ax.collections]
    if any(not str(handle.get_label()).startswith("_") for handle in handles):
        legend = ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
        # A user's label is text, even between dollar signs.
        for text in legend.get_texts():
            text.set_parse_math(False)
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure
