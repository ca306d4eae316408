"""What all plots share. Figures are made without pyplot, so no backend or global state is used."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from jaxomni.files.disk import PathLike, write_whole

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


def new_figure(width: float = 7.0, height: float = 3.8) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def tidy(axes: Axes, x: str = "", y: str = "", numeric: str = "y") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    for name in numeric:
        getattr(axes, f"{name}axis").set_major_formatter(FuncFormatter(lambda v, _: f"{v:,.10g}"))


def literal(text: str) -> str:
    """Users' text, kept from Matplotlib's mathematics."""
    return text.replace("$", r"\$")


def rendered(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    write_whole(path, rendered(figure))
