"""The look that all plots share."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

# Okabe and Ito's colours, then Tol's muted ones: both sets survive colour blindness.
PALETTE = [
    *["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"],
    *["#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733"],
]
GREY = "#9aa0a6"
INK = "#202124"
ALERT = "#D55E00"
MAP = "map"  # the gid of a figure whose place on a screen the live map takes
HALO = [withStroke(linewidth=2.5, foreground="white")]
STYLE: Any = {
    "text.parse_math": False,  # a user's "$" is not mathematics
    "font.size": 10.5,  # a plot is shown at half its size on a phone, and on paper
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "legend.frameon": False,
}


def styled() -> Any:
    return matplotlib.rc_context(STYLE)


def canvas(width: float = 7.0, height: float = 3.6) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()


def colours(indices: Sequence[int] | np.ndarray) -> list[str]:
    return [GREY if index < 0 else PALETTE[index % len(PALETTE)] for index in indices]


def separators(axis: Any) -> None:
    """Thousands separators, and no offset or exponent to overlook."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def logarithmic_ticks(axis: Any) -> None:
    """Plain figures on a logarithmic axis. Matplotlib's own are mathematics, which is off for the sake of names."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_minor_locator(NullLocator())
    separators(axis)


def legend_below(figure: Figure, **options: Any) -> None:
    figure.legend(loc="outside lower center", **{"ncols": 4, "fontsize": 9.5, **options})


def shortened(texts: Sequence[str], longest: int) -> list[str]:
    """The texts cut to `longest`. All lose the same stretch: the earliest that leaves the most of them different."""
    cuts = (
        [text if len(text) <= longest else f"{text[:head]}…{text[len(text) - longest + head + 1 :]}" for text in texts]
        for head in (longest // 4, 0, longest // 2, longest - 1)
    )
    return max(cuts, key=lambda cut: len(set(cut)))


def label_apart(
    axes: Axes, xy: Float[np.ndarray, "labels 2"], texts: Sequence[str], longest: int = 16, **style: Any
) -> None:
    """Label points in order, leaving out any label that would run into an earlier one."""
    axes.autoscale_view()
    size = np.array(axes.figure.bbox.size) * 72 / axes.figure.dpi * 0.8
    span = np.abs([np.diff(axes.get_xlim())[0], np.diff(axes.get_ylim())[0]])
    scale = (size / span).min() if axes.get_aspect() == 1 else size / span
    placed: list[tuple[float, float, float]] = []
    for point, text in zip(xy[:400], shortened(texts[:400], longest), strict=False):
        x, y = point * scale
        width = 5.5 * len(text) + 3
        if all(abs(y - v) > 9 or x > u + w or u > x + width for u, v, w in placed):
            placed.append((x, y, width))
            axes.annotate(
                text, point, xytext=(5, 5), textcoords="offset points", path_effects=HALO, **{"fontsize": 7, **style}
            )


def pdf(figure: Figure) -> bytes:
    """With its fonts embedded as publishers ask, and no date, so that the same figure is the same file."""
    buffer = io.BytesIO()
    with styled(), matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings(action="ignore"):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    dpi = 260 if figure.get_figwidth() < 4 else 130  # a page shows a narrow figure as wide as any
    with styled(), warnings.catch_warnings(action="ignore"):  # a glyph that the font lacks is no failure
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
