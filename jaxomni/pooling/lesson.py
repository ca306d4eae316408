"""What a catalogue has learnt, as it is handed to each product."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxomni.engine.rollout import as_jax
from jaxomni.pooling.inputs import Outlook
from jaxomni.pooling.judging import Verdict, judge
from jaxomni.pooling.replay import Past, Replay, stacked, with_lead
from jaxomni.pooling.rule import PooledRule
from jaxomni.pooling.seasons import YEAR
from jaxomni.pooling.shelf import Goods, Terms
from jaxomni.pooling.training import train
from jaxomni.runtime.compiling import compiled

# Training runs last about so many times an order's lead time and wait, within these bounds.
_CYCLES, _SHORTEST, _LONGEST = 3, 16, 96
# How far an input may lie beyond those that were trained on, as a share of their range.
_BEYOND = 0.25
# Nor was it trained on goods that would last more than so many times an order's cover.
_MOST_GOODS = 3


class Lesson(NamedTuple):
    layers: list[np.ndarray]
    lowest: np.ndarray  # of each input in training
    highest: np.ndarray
    lead: int  # the longest, likewise
    life: int
    share: float = 1.0
    seasons: np.ndarray = np.zeros((2, 0))  # for the product's group

    @staticmethod
    def of(saved: list[Any]) -> "Lesson":
        layers, lowest, highest, lead, life, *_ = saved
        return Lesson([*map(np.array, layers)], np.array(lowest), np.array(highest), lead, life)

    def order(self, terms: Terms, outlook: Outlook, goods: Goods) -> float | None:
        """The network's, before rounding; None in a case unlike any that it was trained on."""
        room = _BEYOND * (self.highest - self.lowest) + 0.1
        usual = (self.lowest - room <= outlook.inputs) & (outlook.inputs <= self.highest + room)
        position = abs(goods.stock) + goods.pipeline.sum()
        cover = outlook.level * (terms.lead + outlook.wait) + outlook.spread + outlook.served
        ample = position > _MOST_GOODS * cover[0]
        if not usual.all() or ample or terms.lead > self.lead or len(goods.ages) > self.life:
            return None
        goods = Goods(
            goods.stock,
            np.pad(goods.pipeline, (0, self.lead - len(goods.pipeline))),
            np.pad(goods.ages, (0, self.life - len(goods.ages)), "edge"),
        )
        today = jax.tree.map(lambda rows: rows[0], with_lead(outlook, self.lead))
        return max(float(_order(self.layers, *jax.tree.map(np.asarray, (terms, today, goods)))), 0)


def lesson_from(shelves: list[tuple[Terms, Past]], judged: int, frequency: str) -> Lesson:
    """Trained on all periods."""
    replay = _replay(shelves, judged)
    known, inputs = replay.past.known > 0, replay.past.outlook.inputs
    layers = train(replay, known.shape[1], YEAR[frequency])
    lead = replay.past.outlook.coming.shape[-1]
    return Lesson(layers, inputs[known].min(0), inputs[known].max(0), lead, replay.ages)


def verdict_on(shelves: list[tuple[Terms, Past]], judged: int, frequency: str) -> Verdict:
    """Of a rule that is trained in the same way without the last `judged` periods."""
    replay = _replay(shelves, judged)
    start = replay.past.known.shape[1] - judged
    return judge(replay, train(replay, start, YEAR[frequency]), start)


def _replay(shelves: list[tuple[Terms, Past]], judged: int) -> Replay:
    cycles = [terms.lead + 1 / past.open.mean() for terms, past in shelves]
    length = np.clip(_CYCLES * np.quantile(cycles, 0.9), _SHORTEST, _LONGEST)
    before = max(len(past.demand) for _, past in shelves) - judged
    return stacked(shelves, int(min(length, before // 2)))


@functools.partial(compiled, purpose="set-up")
def _order(layers: list[Array], terms: Terms, outlook: Outlook, goods: Goods) -> Array:
    layers, terms, outlook, goods = as_jax((layers, terms, outlook, goods))
    return PooledRule(layers).order(terms, outlook, goods)
