"""One figure per table."""

import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
MARKERS = "os^Dv>"


def _lines(axes, frame, x, y, by, label, line="-"):
    for index, (key, group) in enumerate(frame.groupby(by)):
        style = {"color": COLOURS[index], "marker": MARKERS[index], "linestyle": line}
        axes.plot(group[x], group[y], label=label.format(key), **style)


def _figure(panels=1):
    figure = Figure(figsize=(3 + 3.5 * panels, 4), layout="constrained")
    return figure, figure.subplots(1, panels, squeeze=False)[0]


def table_5(frame):
    figure, (left, right) = _figure(2)
    frame = frame[~frame.matrix].assign(
        trained_gap=lambda f: 100 * (f.trained_mean / f.hindsight - 1)
    )
    for axes, column, name in (
        (left, "gap_percent", "Bound"),
        (right, "trained_gap", "Trained rule"),
    ):
        _lines(axes, frame, "alpha", column, "horizon", "T = {}")
        axes.set(xlabel="α", ylabel=f"{name} above hindsight (%)")
    left.legend()
    return figure


def table_6(frame):
    figure, (axes,) = _figure()
    _lines(axes, frame, "half_width", "bound", "alpha", "α = {}", line="")
    ends = np.array([[-0.35], [0.35]])
    x, y, slope = (frame[name].to_numpy() for name in ("half_width", "bound", "slope"))
    axes.plot(x + ends, y + slope * ends, color="black", linewidth=0.7)[0].set_label(
        "Tangent from the gradient"
    )
    axes.set(xlabel="Half-width of the support (units)", ylabel="Bound (currency)")
    axes.legend()
    return figure


def table_7(frame):
    instances = frame.groupby("instance")
    figure, panels = _figure(len(instances))
    for axes, (name, group) in zip(panels, instances, strict=True):
        means = group.groupby("system")[["bound", "gated_mean", "trained_mean"]].mean()
        extra = 100 * (means.drop("both") / means.loc["both"] - 1)
        extra.columns, extra.index = (
            ["Bound", "Robust rule, gated", "Trained rule"],
            ["BOPIS only", "OSHDS only"],
        )
        extra.plot.bar(ax=axes, color=COLOURS, rot=0, title=name)
        axes.axhline(0, color="black", linewidth=0.7)
        axes.set(ylabel="Cost above having both, mean over α (%)")
    return figure


def table_8(frame):
    figure, (axes,) = _figure()
    _lines(axes, frame, "beta", "bound", "gamma", "γ = {}")
    axes.set(
        xlabel="β, the store's share of the pickup demand that stays", ylabel="Bound (currency)"
    )
    figure.legend(loc="outside right center")
    return figure


FIGURES = {"table-5": table_5, "table-6": table_6, "table-7": table_7, "table-8": table_8}
