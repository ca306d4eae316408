"""Learning one rule from a sample of the catalogue, once, on the workers."""

import contextlib
import hashlib
import itertools
import pickle
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from jaxomni.catalogue.engines import Engine
from jaxomni.catalogue.relatives import Relatives
from jaxomni.catalogue.tasks import Course, Recollection, Task
from jaxomni.files.ledger import Ledger
from jaxomni.files.stock.labels import Part
from jaxomni.forecasting.history import PERIOD_NAMES, label_of
from jaxomni.planning.known_ahead import LEAST_PERIODS
from jaxomni.planning.pooled import may_take_part
from jaxomni.pooling.lesson import Lesson
from jaxomni.pooling.seasons import YEAR
from jaxomni.runtime.errors import InputError, SolveError

# Fewer products than this cannot show that a rule is better.
FEWEST = 20
# The sample has at most so many products, and so many periods of all their shelves.
_MOST, _MOST_PERIODS = 300, 200_000
# Of the history: the years that are trained on, and the share that is judged on, up to half a year.
_YEARS, _JUDGED = {"daily": 2, "weekly": 4, "monthly": 8}, 0.2
_TRAINING_SECONDS = 1800
_SUITED = f"{FEWEST} products without a service target, a chosen rule, services or limits"
TRAINED = "One rule was trained on"


class Learnt(NamedTuple):
    lesson: Lesson | None = None  # if it has earned its place
    summary: dict | None = None  # if a rule was trained
    lack: str = ""  # otherwise, what a catalogue of its size lacks for one

    def in_words(self, frequency: str) -> str:
        if self.summary is None:
            return self.lack and f"Each product keeps its own rule: one for all needs {self.lack}."
        share, gain = self.summary["share"], self.summary["gain"]
        said = (
            f"{TRAINED} {self.summary['products']:,} products together. On the last "
            f"{self.summary['judged_periods']:,} {PERIOD_NAMES[frequency]}s, which it had not "
            f"seen, it cost {abs(gain):.1%} {'less' if gain > 0 else 'more'} than their own rules"
        )
        if not share:
            return f"{said}{', which may be chance' * (gain > 0)}, so each keeps its own."
        return f"{said}. It makes {share:.0%} of each order that it suits; --apart turns it off."


def learn(relatives: Relatives, engine: Engine, ledger: Ledger, timeout: float) -> Learnt:
    frequency, periods = relatives.whole.frequency, relatives.periods
    kept = min(periods, _YEARS[frequency] * YEAR[frequency])
    judged = min(round(_JUDGED * periods), YEAR[frequency] // 2)
    if len(relatives.members) < FEWEST:
        return Learnt()
    if periods < (least := 3 * LEAST_PERIODS[frequency]):
        return Learnt(lack=f"{least} {PERIOD_NAMES[frequency]}s of sales")
    most = min(_MOST, _MOST_PERIODS // (kept * len(relatives.whole.channels)))
    sample = dict(itertools.islice(_sample(relatives, kept, judged), most))
    if len(sample) < FEWEST:
        return Learnt(lack=_SUITED)
    every = [one.fingerprint() for one in sample.values()]
    fingerprint = hashlib.sha256(repr(every).encode()).hexdigest()
    command = "rule of a plan" if relatives.job.last is None else "rule of a backtest"
    if (saved := ledger.get(command, "", fingerprint)) is None:
        saved = _trained(sample, judged, frequency, engine, timeout)
        ledger.put(command, "", fingerprint, saved)
    if not saved:
        return Learnt(lack=_SUITED)
    share, gain = saved["verdict"]
    summary = {"share": share, "gain": gain, "products": saved["products"]}
    lesson = Lesson.of(saved["lesson"])._replace(share=share) if share else None
    return Learnt(lesson, summary | {"judged_periods": judged})


def _sample(relatives: Relatives, kept: int, judged: int) -> Iterator[tuple[str, Recollection]]:
    """In an order that is random, but the same in every run. Large sellers tend to come first."""

    def rank(part: Part) -> float:
        return zlib.crc32(label_of(*part).encode()) / (relatives.members[part].size + 1e-9) ** 0.5

    job = relatives.job
    for part in sorted(relatives.members, key=rank):
        with contextlib.suppress(InputError):
            if may_take_part(settings := job.settings_for(part)):
                history = relatives.lent_to(part, job.histories(*part)[0])
                seasons = relatives.seasons_of(part)[:, : relatives.periods]
                task = Task(relatives.past_of(history), settings, None, None)
                yield label_of(*part), Recollection(task, seasons, kept, judged)


def _trained(
    sample: dict[str, Recollection], judged: int, frequency: str, engine: Engine, timeout: float
) -> dict:
    """Empty if too few products suit a pooled rule. One that fails here is left out."""
    pasts = dict(engine(((key, pickle.dumps(one)) for key, one in sample.items()), timeout))
    found = [shelves for key in sample if (shelves := pasts[key].get("shelves"))]
    if len(found) < FEWEST:
        return {}
    every = [shelf for shelves in found for shelf in shelves]
    both = ((str(x), pickle.dumps(Course(every, judged, frequency, x))) for x in (True, False))
    saved: dict = {"products": len(found)}
    for _, result in engine(both, _TRAINING_SECONDS):
        if "failure" in result:
            raise SolveError(
                f"The catalogue's rule could not be trained. {result['failure']} --apart does "
                "without it."
            )
        saved |= result
    return saved
