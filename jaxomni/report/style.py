"""What all plots share. Figures are made without pyplot, so no backend or global state is used."""

import io
import re
import warnings
from typing import TYPE_CHECKING

from jaxomni.files.disk import PathLike
from jaxomni.files.writing import write_whole

# Matplotlib takes a while to load, and printing a table must not wait for it.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
LINES = ("-", "--", ":", "-.")
COST = "Total cost (currency)"
_DPI = 130
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def new_figure(width: float = 7.0, height: float = 3.8) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def tidy(axes: "Axes", x: str = "", y: str = "", numeric: str = "y") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    for name in numeric:
        getattr(axes, f"{name}axis").set_major_formatter(lambda v, _: f"{v:,.10g}")


def whole_ticks(axis: "Axis", most: int) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1))


def date_ticks(axis: "Axis") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axis.set_major_locator(locator := AutoDateLocator(minticks=3))
    axis.set_major_formatter(ConciseDateFormatter(locator))


def literal(text: str) -> str:
    """Users' text, kept from Matplotlib's mathematics, and without what SVG cannot hold."""
    return re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text).replace("$", r"\$")


def as_svg(figure: "Figure") -> bytes:
    """Its text stays text, for the browser to draw: Matplotlib's font lacks most scripts."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=_DPI, metadata=_NO_METADATA)
    return buffer.getvalue()


def save_figure(figure: "Figure", path: PathLike) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI)
    write_whole(path, buffer.getvalue())
