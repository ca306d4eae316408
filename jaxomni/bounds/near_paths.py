"""The worst distribution within a Wasserstein distance of given paths, for any model.

Moving a path costs the units changed, and the radius is the budget for the average path. At a price
for distance, each path climbs by trying one change of one demand at a time, which needs no slopes.
The budget then goes to the moves that raise cost most for each unit, and the last sets the price.
"""

import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.model import Model
from jaxomni.engine.path_slopes import costs_of
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled
from jaxomni.runtime.errors import InputError, SolveError

# In usual sizes of a change. The worst case is often a limit of ever rarer, ever larger spikes, and
# a spike this large is within about 1 / _FARTHEST of it.
_FARTHEST = 1e5
# The share of the rise in cost that may be given up for moves that are less extreme.
_SLACK = 2e-4
_HALVINGS = 60


class Ball(NamedTuple):
    """Equally likely paths, and how far they may move."""

    demands: Float[np.ndarray, "P n"]
    factors: Float[np.ndarray, "P N"]  # with any features
    by_unit: Float[np.ndarray, "n N"]  # the factors that add a unit to each demand, if any do
    radius: Any

    def moved(self, moves: Float[Any, "... P n"]) -> Float[Any, "... P N"]:
        return self.factors + moves @ self.by_unit

    def repeated(self, paths: int) -> "Ball":
        """With at least so many paths, of the same distribution, so that more are tried at once."""
        times = -(-paths // len(self.demands)), 1
        return self._replace(
            demands=np.tile(self.demands, times), factors=np.tile(self.factors, times)
        )


class Moves(NamedTuple):
    """A distribution in the ball: of each path, `share` goes to `far`, and the rest to `near`."""

    near: Float[np.ndarray, "P n"]
    far: Float[np.ndarray, "P n"]
    share: np.ndarray
    price: np.ndarray  # what one more unit of distance would add to the cost

    @staticmethod
    def none(ball: Ball) -> "Moves":
        return Moves(0 * ball.demands, 0 * ball.demands, np.array(0.0), np.array(0.0))

    def weighted(self) -> tuple[Float[np.ndarray, "2 P n"], Float[np.ndarray, "2 P"]]:
        share = self.share * (self.near != self.far).any(1)
        return np.stack([self.near, self.far]), np.stack([1 - share, share]) / len(share)

    def distinct(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a ball of `count` paths that was repeated: which moves how, and with what weight."""
        moves, weights = self.weighted()
        origins = np.tile(np.arange(len(self.near)) % count, (2, 1))
        rows = np.dstack([origins, moves + 0.0])[weights > 0]
        rows, places = np.unique(rows, axis=0, return_inverse=True)
        return rows[:, 0].astype(int), rows[:, 1:], np.bincount(places, weights[weights > 0])


def require_radius(radius: object, demands: object, worst_case: bool = True) -> None:
    if radius is None:
        raise InputError("The worst case near paths of your own needs demands and a radius.")
    is_number = isinstance(radius, numbers.Real) and not isinstance(radius, bool)
    if not (is_number and 0 <= radius <= limits.MAGNITUDE):  # type: ignore[operator]
        raise InputError(
            f"radius is {radius!r}: give 0 or more, the units by which an average path may change."
        )
    if demands is None:
        raise InputError("radius is a distance from paths of your own: give demands too.")
    if not worst_case:
        raise InputError("radius applies to the worst case: give worst_case (--worst-case) too.")


def improved(model: Model, rule: Any, ball: Ball, moves: Moves, seed: Any, tries: int) -> Moves:
    """After so many tries on each path. The rule may differ from that which `moves` were for."""
    draws = np.random.default_rng(seed).random((tries, 3, len(ball.demands)))
    with jax.enable_x64(True):
        found = _climbed(model, rule, ball, moves.near, moves.price, draws)
    candidates = np.stack([0 * moves.near, moves.near, moves.far, found])
    return _allotted(ball, candidates, costs_after(model, rule, ball, candidates))


def moderated(model: Model, rule: Any, ball: Ball, moves: Moves) -> Moves:
    """With the smallest moves, by powers of 4, that cost the rule about as much."""

    def mean(moves: Moves) -> float:
        changes, weights = moves.weighted()
        return float((weights * costs_after(model, rule, ball, changes)).sum())

    least = mean(moves) - _SLACK * (mean(moves) - mean(Moves.none(ball)))
    for _ in range(int(np.log2(_FARTHEST) / 2) + 2):
        ends = moves.near + (moves.far - moves.near) / 4, moves.near
        candidates = np.stack([0 * moves.near, *ends])
        milder = _allotted(ball, candidates, costs_after(model, rule, ball, candidates))
        if mean(milder) < least:
            break
        moves = milder
    return moves


def costs_after(model: Model, rule: Any, ball: Ball, moves: np.ndarray) -> np.ndarray:
    """(K, P) for (K, P, n) moves. In float64, as a spike would swamp the rest of its path."""
    with jax.enable_x64(True):
        costs = np.stack([_costs(factors.T, model, rule) for factors in ball.moved(moves)])
    if not np.isfinite(costs).all():
        raise SolveError("The search met a cost that is not finite. Check the rule's arithmetic.")
    return costs


def _allotted(ball: Ball, candidates: Float[np.ndarray, "K P n"], costs: np.ndarray) -> Moves:
    """The linear program that shares out the radius, solved by halving an interval of prices.
    The first candidate is no move.
    """
    distances, paths = np.abs(candidates).sum(2), np.arange(candidates.shape[1])

    def chosen(price: float) -> tuple[np.ndarray, float]:
        best = (costs - costs[0] - price * distances).argmax(0)
        return best, distances[best, paths].mean()

    low, high = 0.0, 2 * ((costs - costs[0]) / np.where(distances > 0, distances, np.inf)).max()
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if chosen(middle)[1] > ball.radius else (low, middle)
    (near, spent), (far, wanted) = chosen(high), chosen(low)
    share = min((ball.radius - spent) / (wanted - spent), 1) if wanted > spent else 0.0
    return Moves(candidates[near, paths], candidates[far, paths], np.array(share), np.array(high))


@compiled
def _costs(factors: Array, model: Model, rule: Any) -> Array:
    return costs_of(factors, model, rule)


@compiled
def _climbed(
    model: Model,
    rule: Any,
    ball: Ball,
    moves: Array,
    price: Array,
    draws: Float[Array, "tries 3 P"],
) -> Array:
    paths, movable = jnp.arange(len(moves)), jnp.any(ball.by_unit, axis=1)
    usual = ball.demands.std(0).max() + ball.demands.mean() / 4 + ball.radius / len(movable) + 1e-9

    def worth(moves: Array, factors: Array) -> Array:
        return costs_of(factors.T, model, rule) - price * jnp.abs(moves).sum(1)

    def one_try(last: tuple, draw: Array) -> tuple[tuple, None]:
        moves, factors, _ = last
        place, kind, size = (draw[0] * len(movable)).astype(int), draw[1], draw[2]
        old, demand = moves[paths, place], ball.demands[paths, place]
        step = usual * 2 ** (12 * size - 9)
        # A spike, no demand, a step down, a step up, or the demand as it was.
        changes = [_FARTHEST * (usual + ball.radius), -demand, old - step, old + step]
        new = jnp.select([kind < edge for edge in (0.25, 0.4, 0.6, 0.9)], changes, 0)
        new = jnp.maximum(new, -demand) * movable[place]
        tried = (
            moves.at[paths, place].set(new),
            factors + (new - old)[:, None] * ball.by_unit[place],
        )
        better = (value := worth(*tried)) > last[2]
        kept = (jnp.where(better[:, None], *pair) for pair in zip(tried, last, strict=False))
        return (*kept, jnp.where(better, value, last[2])), None

    start = moves, ball.moved(moves)
    return jax.lax.scan(one_try, (*start, worth(*start)), draws)[0][0]
