"""The result of a backtest."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.history import History
from jaxomni.model.channels import CHANNELS
from jaxomni.model.problem import Problem
from jaxomni.runtime.results import Shown

METHODS = ("jaxomni", "textbook", "same_forecast")


class Track(NamedTuple):
    """One method, period by period."""

    orders: np.ndarray  # (periods, 3)
    stock: np.ndarray  # (periods, 3)
    oshds: np.ndarray
    delayed: np.ndarray
    overflow: np.ndarray
    avoidable_cost: np.ndarray
    lost: np.ndarray  # (periods, 3)
    wasted: np.ndarray  # (periods, 3)


@dataclass(frozen=True)
class Backtest(Shown):
    """How each method would have done: in sum in `methods`, and by period in `tracks`."""

    history: History
    kind: str
    dates: np.ndarray = field(repr=False)
    demand: np.ndarray = field(repr=False)
    tracks: dict[str, Track] = field(repr=False)
    _problem: Problem | None = field(default=None, repr=False, kw_only=True)  # of the last period
    warnings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    _headlines: tuple[str, ...] = field(default=(), repr=False, kw_only=True)  # to read first

    @property
    def _channels(self) -> tuple[str, ...]:
        return (self._problem or self.history).channels

    @property
    def _shelves(self) -> bool:
        return self._problem is not None and self._problem._has_shelves

    @property
    def methods(self) -> dict[str, dict]:
        """By method: the avoidable cost per period, its ratio to the textbook's, and service."""
        return {name: self._summary(name, track) for name, track in self.tracks.items()}

    def _met(self, method: str) -> np.ndarray:
        """(3,) units of demand that were met from stock."""
        track = self.tracks[method]
        return np.maximum(self.demand - np.maximum(-track.stock, 0) - track.lost, 0).sum(0)

    def _summary(self, method: str, track: Track) -> dict:
        def by_channel(values: np.ndarray) -> dict[str, float]:
            return {name: float(values[CHANNELS.index(name)]) for name in self._channels}

        unmet = self.demand.sum(0) - self._met(method)
        cost, textbook = track.avoidable_cost.mean(), self.tracks["textbook"].avoidable_cost.mean()
        return {
            "avoidable_cost": float(cost),
            "ratio_to_textbook": float(cost / textbook) if textbook > 0 else None,
            "fill_rate": by_channel(1 - unmet / np.maximum(self.demand.sum(0), 1e-300)),
            "mean_stock": by_channel(np.maximum(track.stock, 0).mean(0)),
            "units_shipped": float(track.oshds.sum()),
            "units_delayed": float(track.delayed.sum()),
            "units_lost": float(track.lost.sum()),
            "units_wasted": float(track.wasted.sum()),
            "orders_placed": int((track.orders.sum(1) > 0).sum()),
            "overflow_rate": float(track.overflow.mean()),
        }

    def rows(self) -> list[dict]:
        return [
            {"date": str(date), "method": method}
            | {key: float(getattr(track, key)[t]) for key in ("avoidable_cost", "oshds", "delayed")}
            | {
                f"{key}_{name}": float(values[t, CHANNELS.index(name)])
                for key, values in (
                    ("demand", self.demand),
                    ("order", track.orders),
                    ("stock", track.stock),
                    *[("lost", track.lost), ("wasted", track.wasted)] * self._shelves,
                )
                for name in self._channels
            }
            for method, track in self.tracks.items()
            for t, date in enumerate(self.dates)
        ]

    def to_dict(self) -> dict:
        span = {
            "periods": len(self.dates),
            "first": str(self.dates[0]),
            "last": str(self.dates[-1]),
        }
        return {
            "methods": self.methods,
            "rule": self.kind,
            **span,
            "history": self.history.to_dict(),
            "warnings": list(self.warnings),
        }


def row_of_backtest(result: Backtest) -> dict:
    methods, problem = result.methods, result._problem
    ours = methods["jaxomni"]
    shelved = ("units_lost", "units_wasted") if problem and problem._beyond_robust else ()
    return {
        **{name: summary["avoidable_cost"] for name, summary in methods.items()},
        "ratio_to_textbook": ours["ratio_to_textbook"],
        "lowest_fill_rate": min(ours["fill_rate"].values()),
        "mean_stock": sum(ours["mean_stock"].values()),
        **{name: ours[name] for name in shelved},
        "demand": result.demand.sum(),
        **{f"met_{name}": result._met(name).sum() for name in methods},
    }
