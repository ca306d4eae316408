"""Getting each product's work done: by an earlier run, by workers, or together with others."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from jaxomni.catalogue.engines import Engine, dask_engine, local_engine
from jaxomni.catalogue.job import Job
from jaxomni.catalogue.joint_backtest import backtest_together
from jaxomni.catalogue.learning import FEWEST, Learnt, learn
from jaxomni.catalogue.relatives import Relatives
from jaxomni.catalogue.tasks import ProductTask, Task, refusal
from jaxomni.engine.monte_carlo import Progress
from jaxomni.files.disk import PathLike
from jaxomni.files.ledger import Ledger
from jaxomni.files.stock.labels import Part
from jaxomni.forecasting.history import History, label_of
from jaxomni.pooling.lesson import Lesson
from jaxomni.runtime.cores import cores
from jaxomni.runtime.errors import InputError, require_whole

_SECONDS, _SECONDS_PER_STEP, _MOST_SECONDS = 900, 10, 1e6


@dataclass(frozen=True)
class Execution:
    """Where a catalogue runs, and where its finished products are kept."""

    folder: PathLike | None = None  # holds progress.sqlite; without it nothing is kept
    workers: int | None = None  # local processes; by default one per core
    scheduler: str | None = None  # a Dask scheduler's address, in place of local processes
    timeout: float | None = None  # seconds per product

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_whole("workers", self.workers, 1, 1024)
            if self.scheduler:
                raise InputError("workers counts local processes: leave it out with a scheduler.")
        if self.timeout is not None and not 0 < self.timeout < _MOST_SECONDS:
            raise InputError(f"timeout is {self.timeout}: give a number of seconds above 0.")


@dataclass
class Work:
    job: Job
    parts: list[Part]  # that buy
    progress: Progress | None
    results: dict[str, dict] = field(default_factory=dict)
    refused: dict[Part, dict] = field(default_factory=dict)  # shops behind a warehouse
    reused: int = 0  # results that were in the folder already
    outdated: int = 0  # those that were there, and had to be done again
    defaults: dict[str, int] = field(default_factory=dict)  # how many products each was used for
    learnt: Learnt = field(default_factory=Learnt)

    def carry_out(self, execution: Execution) -> None:
        last = self.job.last
        # A plan's orders are chosen together afterwards, and a backtest's in every period.
        together = {part for part in self.parts if last is not None and self.job.is_shared(part)}
        with self._after_learning(execution) as (engine, timeout):
            self._apart([part for part in self.parts if part not in together], engine, timeout)
            self._together([part for part in self.parts if part in together], engine, timeout)

    def learn(self, execution: Execution) -> None:
        """For a product that is then planned in this process."""
        if self._relatives is not None and len(self._relatives.members) >= FEWEST:
            with self._after_learning(execution):
                pass

    def taught(self, part: Part) -> tuple[History, History | None, Lesson | None]:
        """Its sales, the user's forecast, and what it takes from the other products."""
        (history, means), lesson = self.job.histories(*part), self.learnt.lesson
        if (relatives := self._relatives) is None:
            return history, means, None
        if lesson is not None:
            lesson = lesson._replace(seasons=relatives.seasons_of(part))
        return relatives.lent_to(part, history), means, lesson

    @functools.cached_property
    def _relatives(self) -> Relatives | None:
        return Relatives(self.job) if self.job.learns else None

    @contextlib.contextmanager
    def _after_learning(self, execution: Execution) -> Iterator[tuple[Engine, float]]:
        place = None if execution.folder is None else Path(execution.folder) / "progress.sqlite"
        cluster = execution.scheduler
        shops = max(map(len, self.job.shops_of.values()))
        timeout = execution.timeout or shops * (_SECONDS + _SECONDS_PER_STEP * (self.job.last or 0))
        timeout = min(timeout, _MOST_SECONDS)
        with (
            dask_engine(cluster)
            if cluster
            else local_engine(execution.workers or cores()) as engine,
            contextlib.closing(Ledger(place)) as self._ledger,
        ):
            if self._relatives is not None:
                self.learnt = learn(self._relatives, engine, self._ledger, _SECONDS)
            yield engine, timeout

    def _apart(self, parts: list[Part], engine: Engine, timeout: float) -> None:
        running: dict[str, Task | ProductTask] = {}

        def payloads() -> Iterator[tuple[str, bytes]]:
            for key, task in self._tasks(parts):
                if (saved := self._saved(key, task, task.fingerprint())) is None:
                    running[key] = task
                    yield key, pickle.dumps(task)
                else:
                    self.reused += 1
                    self._finished(key, saved)

        for key, result in engine(payloads(), timeout):
            task = running.pop(key)
            self._keep(key, task, task.fingerprint(), result)

    def _together(self, parts: list[Part], engine: Engine, timeout: float) -> None:
        """Each one's result depends on all the others, so they are reused or done as one."""
        job, tasks = self.job, dict(self._tasks(parts))
        names = {label_of(*part): job.suppliers.name_of(part) for part in parts}
        shared = names, job.suppliers.terms, job.settings.budget
        every = [task.fingerprint() for task in tasks.values()]
        fingerprint = hashlib.sha256(repr((shared, every)).encode()).hexdigest()
        saved = {key: self._saved(key, task, fingerprint) for key, task in tasks.items()}
        if all(saved.values()):
            self.reused += len(saved)
            self.results |= {key: result for key, result in saved.items() if result}
            return

        def progress(period: int, last: int) -> None:
            if self.progress:
                self.progress(
                    len(self.results) + len(tasks) * period // (last + 1), len(self.parts)
                )

        for key, result in backtest_together(tasks, *shared, engine, timeout, progress).items():
            self._keep(key, tasks[key], fingerprint, result)

    def _tasks(self, parts: list[Part]) -> Iterator[tuple[str, Task | ProductTask]]:
        job = self.job
        for part in parts:
            least = job.suppliers.of(part).minimum_value if job.is_shared(part) else None
            try:
                task = self._product_task(part, least) if job.warehouse else self._task(part, least)
            except InputError as error:
                self._finished(label_of(*part), refusal(error))
                continue
            if isinstance(task, ProductTask) and not task.shops:
                self._finished(label_of(*part), {})
                continue
            for words in task.defaults:
                self.defaults[words] = self.defaults.get(words, 0) + 1
            yield label_of(*part), task

    def _task(self, part: Part, minimum_value: float | None) -> Task:
        history, means, lesson = self.taught(part)
        settings = self.job.settings_for(part)
        return Task(history, settings, means, self.job.last, minimum_value, lesson)

    def _product_task(self, buyer: Part, minimum_value: float | None) -> ProductTask:
        job, shops = self.job, {}
        assert job.settings.warehouse is not None
        buying = job.buying_for(buyer)
        for part in job.shops_of[buyer]:
            try:
                shops[part[1] or ""] = self._task(part, None)
            except InputError as error:
                if part == buyer:
                    raise
                self.refused[part] = refusal(error)
        return ProductTask(job.settings.warehouse, buying, shops, job.last, minimum_value)

    def _saved(self, key: str, task: Task | ProductTask, fingerprint: str) -> dict | None:
        saved = self._ledger.get(self._command, key, fingerprint)
        if saved is not None and saved["file_rows"] == task.rows_named_by(saved["warnings"]):
            return saved
        self.outdated += self._ledger.has(self._command, key)
        return None

    def _keep(self, key: str, task: Task | ProductTask, fingerprint: str, result: dict) -> None:
        # What failed or is held is not kept, so the next run tries it again.
        if "row" in result:
            result["file_rows"] = task.rows_named_by(result["warnings"])
            self._ledger.put(self._command, key, fingerprint, result)
        self._finished(key, result)

    def _finished(self, key: str, result: dict) -> None:
        self.results[key] = result
        if self.progress:
            self.progress(len(self.results), len(self.parts))

    @property
    def _command(self) -> str:
        return "plan" if self.job.last is None else "backtest"
