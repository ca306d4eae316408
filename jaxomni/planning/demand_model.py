"""A forecast and its past errors, as the demand of a problem."""

from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.forecaster import Forecaster
from jaxomni.forecasting.seasons import ratio
from jaxomni.model.channels import STORE
from jaxomni.model.demand import Demand
from jaxomni.model.support import Support

# Fewer periods than this in which every channel traded say too little about them together.
_TOGETHER = 14


class DemandModel(NamedTuple):
    mean: np.ndarray  # (periods, 3)
    scale: np.ndarray  # (periods, 3), about 1, so that errors are in units
    errors: np.ndarray  # (T, 3) of mean 0; NaN where unknown
    runs: np.ndarray  # (runs, periods ahead, 3): forecast errors over scale
    alpha: np.ndarray  # (3, 3)
    impulse: np.ndarray  # (lags, 3, 3)

    @staticmethod
    def of(model: Forecaster, lags: int, ahead: int) -> "DemandModel":
        scale = model.scales[-1]
        size = ratio(scale.sum(0), (scale > 0).sum(0) * 1.0, 0.0)
        errors = model.errors(1)[:, 0] * size
        # A short history's own errors flatter a model that was fitted to it.
        caution = 1 + 3 / np.maximum(np.isfinite(errors).sum(0), 6)
        bias, scale = known_mean(errors), ratio(scale, size, 1.0)
        impulse, alpha = model.dynamics.responses(lags)
        # The dynamics are in the units of sales without the season.
        units = ratio(model.factor[-len(scale) :].mean(0), np.ones(3), 0.0)
        convert = ratio(units[:, None], units[None], 0.0)
        return DemandModel(
            np.maximum(model.forecasts[-1] + bias * scale, 0),
            scale,
            (errors - bias) * caution,
            (model.errors(ahead) * size - bias) * caution,
            alpha * convert,
            impulse * convert,
        )

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(known_mean(self.errors**2))

    def without(self, stopped: np.ndarray) -> "DemandModel":
        """With no demand in those channels."""
        live = ~stopped
        return DemandModel(
            self.mean * live,
            self.scale,
            self.errors * live,
            self.runs * live,
            self.alpha * np.outer(live, live),
            self.impulse * np.outer(live, live),
        )

    def summed(self) -> "DemandModel":
        """All channels' demand as the store's."""
        store, std = np.arange(3) == STORE, self.std
        covariance = self._correlation() * np.outer(std, std)
        variance = np.array(covariance.sum())
        # How much of a surprise in the total is each channel's.
        parts = ratio(covariance.sum(1), variance, 0.0)
        variances = (self.scale @ covariance * self.scale).sum(1, keepdims=True)
        return DemandModel(
            self.mean.sum(1, keepdims=True) * store,
            np.sqrt(np.maximum(ratio(variances, variance, 1.0), 0)) * store,
            np.where(store, _total(self.errors, std > 0), np.nan),
            np.where(store, _total(self.runs, std > 0), np.nan),
            (self.alpha.sum(0) @ parts) * np.diag(store),
            (self.impulse.sum(1) @ parts)[:, None, None] * np.diag(store),
        )

    def demand(self, channels: tuple[str, ...], coverage: float) -> Demand:
        return Demand(
            mean=self.mean,
            std=self.std,
            alpha=self.alpha,
            correlation=self._correlation(),
            impulse=self.impulse,
            scale=self.scale,
            support=Support(*support_of(self.errors, coverage)),
            channels=channels,
        )

    def _correlation(self) -> np.ndarray:
        """Shrunk towards the identity by the share that is noise (Schäfer and Strimmer, 2005)."""
        standard = ratio(self.errors, self.std, 0.0)[np.isfinite(self.errors).any(1)]
        together = np.isfinite(standard).all(1)
        standard = standard[together] if together.sum() >= _TOGETHER else np.nan_to_num(standard)
        if not len(standard):
            return np.eye(3)
        products = standard[:, :, None] * standard[:, None]
        size = np.sqrt(np.diag(products.mean(0)))
        products = ratio(products, np.outer(size, size), 0.0)
        apart = ~np.eye(3, dtype=bool)
        sample, noise = products.mean(0) * apart, products.var(0)[apart].sum() / len(standard)
        return np.eye(3) + sample * np.clip(1 - noise / ((sample**2).sum() + 1e-300), 0, 1)


def known_mean(values: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(values, axis=0), np.isfinite(values).sum(0) * 1.0, 0.0)


def support_of(errors: np.ndarray, coverage: float) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of the errors, widened where they could not hold the variance."""
    tail, std = (1 - coverage) / 2, np.sqrt(known_mean(errors**2))
    columns = [column[np.isfinite(column)] for column in errors.T]
    sides = [
        np.quantile(c, [tail, 1 - tail], method="weibull") if len(c) else [0, 0] for c in columns
    ]
    below, above = np.maximum(np.array(sides).T * [[-1], [1]], 0.05 * std)
    return -below, np.maximum(above, 1.1 * std**2 / np.maximum(below, 1e-300))


def _total(errors: np.ndarray, trading: np.ndarray) -> np.ndarray:
    """Over the last axis, where all the `trading` channels are known if that is often enough."""
    known = np.isfinite(errors[..., trading])
    whole = known.all(-1) if known.all(-1).sum() >= _TOGETHER else known.any(-1)
    return np.where(whole, np.nansum(errors, axis=-1), np.nan)[..., None]
