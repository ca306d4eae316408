"""Demand as an affine function of factors: demand[t] = mean[t] + loadings[t] · z."""

# mypy takes the abstract variables for fields, and then finds the real fields out of order.
# mypy: disable-error-code="misc"

import abc
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import (
    FULL_PRECISION,
    Numbers,
    by_channel,
    numbers,
    replace,
    safe_divide,
    safe_sqrt,
    series,
    shaped,
)
from jaxomni.model.channels import CHANNELS
from jaxomni.model.support import Deviations, Support
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice


class AbstractDemand(eqx.Module):
    """The N factors come in uncorrelated blocks of K, all with the same moments and box."""

    mean: eqx.AbstractVar[Numbers]
    support: eqx.AbstractVar[Support]
    deviations: eqx.AbstractVar[Deviations | None]
    channels: eqx.AbstractVar[tuple[str, ...]]

    @property
    @abc.abstractmethod
    def n_factors(self) -> int: ...

    @property
    @abc.abstractmethod
    def known(self) -> np.ndarray:
        """How many factors are known after 0, 1, .., H periods."""

    @abc.abstractmethod
    def block_moments(self) -> tuple[Float[Array, " K"], Float[Array, "K K"]]:
        """Standard deviations and correlation of one block."""

    @abc.abstractmethod
    def factor_loadings(self) -> Float[Array, "H 3 N"]: ...

    @abc.abstractmethod
    def realise(self, factors: Float[Array, "N P"]) -> Float[Array, "H 3 P"]:
        """Demand on each path."""

    @abc.abstractmethod
    def forecasts(self, factors: Float[Array, "N P"], ahead: int) -> Float[Array, "H+1 ahead 3 P"]:
        """Entry [t, j] is the expected demand of period t + j, from 0, once t periods are over."""

    @abc.abstractmethod
    def _complete(self, periods: int) -> Self: ...

    @property
    def names(self) -> tuple[str, ...]:
        """What the entries of a period's row stand for."""
        return CHANNELS

    @property
    def present(self) -> np.ndarray:
        """Which of those exist."""
        return np.isin(self.names, self.channels)

    def per_factor(self, block: Float[Array, " K"]) -> Float[Array, " N"]:
        return jnp.tile(block, self.n_factors // len(block))

    def _windows(self, values: Numbers, ahead: int) -> Array:
        """Entry [t, j] is values[t + j], and zero past the horizon."""
        padded = jnp.concatenate([values, jnp.zeros((ahead, *values.shape[1:]), values.dtype)])
        return jnp.stack([padded[j : j + len(values) + 1] for j in range(ahead)], axis=1)

    def _named_channels(self) -> tuple[str, ...]:
        named = self.channels or (self.mean if isinstance(self.mean, Mapping) else CHANNELS)
        for name in named:
            require_choice("channel in demand.mean", name, CHANNELS)
        if not named:
            raise InputError("demand.mean is empty: name at least one of store, pickup, online.")
        return tuple(name for name in CHANNELS if name in named)


class Demand(AbstractDemand):
    """Three factors a period, in channel order, whose effects linger.

        demand[t] = mean[t] + scale[t] * (z[t] + Σ_{k≥1} Ψ[k] z[t-k])

    Ψ[k] is `impulse[k-1]` for the lags listed and `alpha` for every later one. `alpha` is a number
    or a 3×3 matrix whose row is the channel affected. A channel that `mean` does not name does not
    exist; with an array for `mean`, `channels` names those that do.
    """

    mean: Numbers  # (H, 3)
    std: Numbers  # (3,)
    alpha: Numbers = 0.0  # () or (3, 3)
    correlation: Numbers = None  # (3, 3)
    impulse: Numbers = None  # (lags, 3, 3)
    scale: Numbers = 1.0  # (H, 3)
    support: Support = eqx.field(default_factory=Support)
    deviations: Deviations | None = None
    channels: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def n_factors(self) -> int:
        return len(self.names) * len(self.mean)

    @property
    def known(self) -> np.ndarray:
        return len(self.names) * np.arange(len(self.mean) + 1)

    def block_moments(self) -> tuple[Array, Array]:
        both = np.outer(self.present, self.present)
        correlation = (
            jnp.where(both, self.correlation + self.correlation.T, 2 * np.eye(len(both))) / 2
        )
        return jnp.where(self.present, self.std, 0.0), correlation

    def factor_loadings(self) -> Array:
        periods, width = self.mean.shape
        responses = jnp.concatenate(
            [
                jnp.zeros((1, width, width)),
                jnp.eye(width)[None],
                self.impulse,
                self._alpha_matrix()[None],
            ]
        )
        lag = jnp.arange(periods)[:, None] - jnp.arange(periods)
        blocks = responses[jnp.clip(lag + 1, 0, len(responses) - 1)] * self.present
        loadings = blocks.transpose(0, 2, 1, 3).reshape(periods, width, -1)
        return loadings * (self.scale * self.present)[..., None]

    def realise(self, factors: Array) -> Array:
        shocks = self._shocks(factors)
        deviation = shocks + self._carried(shocks, 1)[:-1, 0]
        demand = self.mean[..., None] + self.scale[..., None] * deviation
        return demand if self.present.all() else demand * self.present[:, None]

    def forecasts(self, factors: Array, ahead: int) -> Array:
        mean = self._windows(self.mean * self.present, ahead)
        scale = self._windows(self.scale * self.present, ahead)
        return mean[..., None] + scale[..., None] * self._carried(self._shocks(factors), ahead)

    def _shocks(self, factors: Array) -> Array:
        shocks = jnp.asarray(factors, float).reshape(*self.mean.shape, -1)
        return shocks if self.present.all() else shocks * self.present[:, None]

    def _alpha_matrix(self) -> Array:
        return (
            self.alpha * jnp.eye(len(self.names))
            if self.alpha.ndim == 0
            else jnp.asarray(self.alpha)
        )

    def _carried(self, shocks: Array, ahead: int) -> Array:
        """What the shocks before t add to period t + j. Linear in H, unlike the loadings."""

        def accumulate(level: Array, shock: Array) -> tuple[Array, Array]:
            if self.alpha.ndim == 0:
                return level + self.alpha * shock, level
            return level + sum(self.alpha[:, c, None] * shock[c] for c in range(len(shock))), level

        # A scan, because XLA's cumulative sum is several times slower on CPUs.
        last, levels = jax.lax.scan(accumulate, jnp.zeros_like(shocks[0]), shocks)
        carried = jnp.concatenate([levels, last[None]])[:, None]
        lags = len(self.impulse)
        if lags == 0:
            return carried
        excess = self._windows(self.impulse - self._alpha_matrix(), ahead)[:lags]
        padded = jnp.concatenate([jnp.zeros((lags, *shocks.shape[1:]), shocks.dtype), shocks])
        recent = padded[np.arange(len(shocks) + 1)[:, None] + np.arange(lags)[::-1]]
        return carried + jnp.einsum("kjab,tkbp->tjap", excess, recent, precision=FULL_PRECISION)

    def _complete(self, periods: int) -> Self:
        channels = self._named_channels()

        def per_factor(value: Numbers, key: str, default: float | None) -> Numbers:
            return by_channel(value, None, key, channels, default)

        alpha = numbers(self.alpha, "demand.alpha")
        if alpha.ndim:
            alpha = shaped(alpha, (3, 3), "demand.alpha", "one number or a 3×3 matrix")
        correlation = np.eye(3) if self.correlation is None else self.correlation
        impulse = numbers([] if self.impulse is None else self.impulse, "demand.impulse")
        lags = len(impulse) if impulse.ndim else 1
        if lags * periods > limits.IMPULSE_ENTRIES:
            raise InputError(
                f"demand.impulse has {lags:,} lags: with {periods:,} periods, give at most "
                f"{limits.IMPULSE_ENTRIES // periods:,}, and let alpha stand for the rest."
            )
        return replace(
            self,
            mean=by_channel(self.mean, periods, "demand.mean", channels),
            std=per_factor(self.std, "demand.std", None),
            alpha=alpha,
            correlation=shaped(correlation, (3, 3), "demand.correlation", "a 3×3 matrix"),
            impulse=shaped(impulse, (lags, 3, 3), "demand.impulse", "a list of 3×3 matrices"),
            scale=by_channel(self.scale, periods, "demand.scale", channels, 1.0),
            support=self.support._complete(per_factor, 3 * periods),
            deviations=self.deviations and self.deviations._complete(per_factor),
            channels=channels,
        )


def _counts(revealed: Numbers) -> tuple[int, ...]:
    counts = numbers(revealed, "demand.revealed")
    if counts.ndim != 1 or not np.all(np.isfinite(counts) & (counts == np.round(counts))):
        raise InputError(f"demand.revealed is {revealed}: give a list of whole numbers.")
    return tuple(int(count) for count in counts)


class FactorDemand(AbstractDemand):
    """The general form: any loadings on N factors, of which period t reveals the first N_t."""

    mean: Numbers  # (H, 3)
    loadings: Numbers  # (H, 3, N)
    revealed: tuple[int, ...] = eqx.field(static=True, converter=_counts)
    covariance: Numbers  # (N, N)
    support: Support = eqx.field(default_factory=Support)
    deviations: Deviations | None = None
    channels: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def n_factors(self) -> int:
        return len(self.covariance)

    @property
    def known(self) -> np.ndarray:
        return np.array((0, *self.revealed))

    def block_moments(self) -> tuple[Array, Array]:
        std = safe_sqrt(jnp.diagonal(self.covariance))
        correlation = safe_divide((self.covariance + self.covariance.T) / 2, jnp.outer(std, std))
        return std, jnp.where(np.eye(len(std), dtype=bool), 1.0, correlation)

    def factor_loadings(self) -> Array:
        revealed = np.arange(self.n_factors) < self.known[1:, None, None]
        return jnp.where(revealed & self.present[:, None], self.loadings, 0.0)

    def realise(self, factors: Array) -> Array:
        deviation = jnp.matmul(self.factor_loadings(), factors, precision=FULL_PRECISION)
        return (self.mean * self.present)[..., None] + deviation

    def forecasts(self, factors: Array, ahead: int) -> Array:
        known = np.arange(self.n_factors) < self.known[:, None, None, None]
        loadings = self._windows(self.factor_loadings(), ahead) * known
        mean = self._windows(self.mean * self.present, ahead)
        return mean[..., None] + jnp.matmul(loadings, factors, precision=FULL_PRECISION)

    def _complete(self, periods: int) -> Self:
        channels = self._named_channels()
        covariance = numbers(self.covariance, "demand.covariance")
        count = len(covariance) if covariance.ndim else 1
        if not 1 <= count <= limits.FACTORS:
            raise InputError(
                f"demand.covariance has {count:,} rows: give 1 to {limits.FACTORS:,}. "
                "The form with std, alpha and impulse has no such limit."
            )
        shaped(self.revealed, (periods,), "demand.revealed", f"{periods} (one per period)")

        def per_factor(value: Numbers, key: str, default: float | None) -> Numbers:
            return series(value, count, key, "factor")

        meaning = f"{periods} × 3 × {count} (periods × channels × factors)"
        return replace(
            self,
            mean=by_channel(self.mean, periods, "demand.mean", channels),
            loadings=shaped(self.loadings, (periods, 3, count), "demand.loadings", meaning),
            covariance=shaped(covariance, (count, count), "demand.covariance", "a square matrix"),
            support=self.support._complete(per_factor, count),
            deviations=self.deviations and self.deviations._complete(per_factor),
            channels=channels,
        )
