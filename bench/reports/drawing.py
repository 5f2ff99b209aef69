"""Draws plots into an SVG or PNG file with matplotlib. Pages never import this."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from bench.reports.plots import Mark, Plot
from polygraph.errors import InputError

FORMATS = ("svg", "png")

# A dollar sign in a file's name must not start a formula. The salt makes the same figure give the same bytes.
_STYLE = {"font.size": 9, "text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "apap-bench"}


def save_plots(plots: Sequence[Plot], path: Path, *, title: str, across: int, height_in: float = 3.2) -> Path:
    """Write ``plots`` in rows of ``across``, in the format that the path's suffix names."""
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"{path}: figures are written as {' or '.join(FORMATS)}")
    rows = -(-len(plots) // across)
    # XML cannot hold control characters. A name with letters that are missing from the font needs no warning.
    title = "".join(letter if letter.isprintable() else "\N{REPLACEMENT CHARACTER}" for letter in title)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(11, rows * height_in + 0.5), layout="constrained")
        figure.suptitle(fill(title, 140), x=0.01, ha="left")
        for place, plot in enumerate(plots, 1):
            _draw(figure, figure.add_subplot(rows, across, place), plot, max(1, 5 // across))
        figure.savefig(path, format=suffix, dpi=150, metadata={"Date": None} if suffix == "svg" else None)
    return path


def _draw(figure: Figure, axes: Axes, plot: Plot, legend_columns: int) -> None:
    for mark in plot.marks:
        _draw_mark(axes, mark)
    x_limits, y_limits = plot.limits()
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label, xlim=x_limits, ylim=y_limits, axisbelow=True)
    axes.set_title(plot.title, loc="left", fontsize=9, fontweight="bold")
    axes.grid(color="#e9edf0")
    axes.spines[["top", "right"]].set_visible(False)
    if any(mark.label for mark in plot.marks):
        under_the_label = offset_copy(axes.transAxes, figure, y=-30, units="points")
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (0, 0),
            "bbox_transform": under_the_label,
            "borderpad": 0,
        }
        axes.legend(**place, ncols=legend_columns, frameon=False, fontsize=8)


def _draw_mark(axes: Axes, mark: Mark) -> None:
    x, y = mark.xy
    dashes = "--" if mark.dashed else "-"
    if mark.kind == "points":
        axes.plot(x, y, "o", color=mark.colour, markersize=mark.size * 0.75, markeredgewidth=0, label=mark.label)
    elif mark.kind == "line":
        axes.plot(x, y, dashes, color=mark.colour, linewidth=mark.size * 0.37, label=mark.label)
    elif mark.kind == "bars":
        axes.stairs(y, x, fill=True, color=mark.colour, label=mark.label)
    elif mark.kind == "bands":
        bands = np.column_stack([x, y - x]).tolist()
        across_all = axes.get_xaxis_transform()
        axes.broken_barh(bands, (0, 1), transform=across_all, facecolor=mark.colour, alpha=0.18, label=mark.label)
    else:
        rule = axes.axhline if mark.kind == "across" else axes.axvline
        for index, value in enumerate(y if mark.kind == "across" else x):
            rule(value, color=mark.colour, linestyle=dashes, linewidth=1.1, label="" if index else mark.label)
