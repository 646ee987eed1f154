"""Train one network, or many at once."""

import os
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brianlearn import checks, engines
from brianlearn.engines.run import Run
from brianlearn.errors import BrianlearnWarning, EngineError, InputError
from brianlearn.learning import rules
from brianlearn.learning.episode import Episode
from brianlearn.learning.rule import Rule
from brianlearn.model.model import Model
from brianlearn.storage import PathLike, check_writable
from brianlearn.tasks.task import Task
from brianlearn.training import checkpoint as checkpoints
from brianlearn.training.drive import Driver
from brianlearn.training.history import History, Result
from brianlearn.training.stopping import EarlyStopping

if TYPE_CHECKING:
    from brianlearn.engines.brian.circuit import Circuit

Callback = Callable[[Episode], None]


class Trainer:
    """A training that can be looked into, and run a part at a time. `train` says more."""

    def __init__(
        self,
        model: Model,
        task: Task,
        episodes: int | None = None,
        *,
        rule: str | Rule = "backprop",
        engine: str = "brian2",
        seed: int | None = None,
        noise: Any = None,
        stopping: EarlyStopping | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_seconds: float = 60,
        resume: bool = False,
    ) -> None:
        self._run = new_run(model, task, episodes, rule, seed, noise)
        self._progress = checkpoints.Progress()
        self._stopping, self._checkpoint = stopping, checkpoint
        self._interval = checks.number("checkpoint_seconds", checkpoint_seconds, least=0)
        if stopping is not None:
            checks.instance("stopping", stopping, EarlyStopping)
        if resume and checkpoint is None:
            raise InputError("resume: needs a checkpoint to go on from. Pass checkpoint=FILE.")
        if checkpoint is not None:
            check_writable(Path(checkpoint).parent)
            if os.path.lexists(checkpoint) and not resume:
                raise InputError(
                    f"{checkpoint}: already exists. Pass resume=True to go on from it, or choose "
                    "another name."
                )
            if os.path.lexists(checkpoint):
                self._run, self._progress = checkpoints.restore(checkpoint, self._run)
        self._engine_name, self._engine = engine, engines.create(engine, [self._run])

    @property
    def model(self) -> Model:
        """The network as it is now."""
        return self._run.model

    @property
    def history(self) -> History:
        """The episodes so far."""
        return History(self._run)

    @property
    def brian(self) -> "Circuit":
        """The Brian2 network, groups and synapses, to monitor or to change."""
        if self._engine_name != "brian2":
            raise EngineError(
                f"The {self._engine_name} engine has no Brian2 objects to reach. "
                "Use engine='brian2'."
            )
        return self._engine.circuit  # type: ignore[attr-defined]

    def run(
        self,
        episodes: int | None = None,
        *,
        callback: Callback | None = None,
        progress: bool = True,
    ) -> Result:
        """Train for `episodes` more, or to the planned end. `callback` follows each episode."""
        run, kept = self._run, self._progress
        episodes = max(0, run.planned - run.episode) if episodes is None else episodes
        end = run.episode + checks.whole("episodes", episodes, least=0)
        set_callback(run, callback)
        saved = time.monotonic()

        def save(now: bool) -> None:
            nonlocal saved
            if self._checkpoint is not None and (now or time.monotonic() - saved > self._interval):
                try:
                    checkpoints.save(self._checkpoint, run, kept)
                except InputError as error:  # the training in memory is worth more than this save
                    message = f"{error} The last checkpoint that was saved is still whole."
                    warnings.warn(message, BrianlearnWarning, stacklevel=2)
                saved = time.monotonic()

        with Driver(self._engine, [run], end - run.episode, progress, save) as driver:
            try:
                while not self._validate() and run.episode < end:
                    every = self._stopping.every if self._stopping else end
                    driver.advance(min(end - run.episode, every - run.episode % every))
            finally:
                kept.seconds += driver.seconds
        save(True)
        return Result(kept.best or self.model, self.history, self._engine_name, kept.seconds)

    def _validate(self) -> bool:
        """Score the validation patterns if that is due. Returns whether patience has run out."""
        stopping, run, kept = self._stopping, self._run, self._progress
        if stopping is None:
            return False
        due, rest = divmod(run.episode, stopping.every)
        due += bool(rest) and run.episode >= run.planned  # the last stretch counts, however short
        if len(kept.losses) < due:
            model = self.model
            kept.losses.append(stopping.loss(model, self._engine_name))
            if kept.losses[-1] <= min(kept.losses):
                kept.best = model
        return bool(kept.losses) and int(np.argmin(kept.losses[::-1])) >= stopping.patience

    def __repr__(self) -> str:
        return (
            f"<Trainer: episode {self._run.episode:,} of {self._run.planned:,} "
            f"on the {self._engine_name} engine>"
        )


def train(
    model: Model,
    task: Task,
    episodes: int | None = None,
    *,
    rule: str | Rule = "backprop",
    engine: str = "brian2",
    seed: int | None = None,
    callback: Callback | None = None,
    progress: bool = True,
    **settings: Any,
) -> Result:
    """Train `model` on `task`, for 1,000 episodes per pattern unless told otherwise.

    `settings` are the rest of `Trainer`'s: `noise`, `stopping`, `checkpoint`, `checkpoint_seconds`
    and `resume`. `docs/api.md` describes them.
    """
    trainer = Trainer(model, task, episodes, rule=rule, engine=engine, seed=seed, **settings)
    return trainer.run(callback=callback, progress=progress)


def train_many(
    models: Sequence[Model],
    tasks: Sequence[Task],
    episodes: int | None = None,
    *,
    rule: str | Rule = "backprop",
    engine: str = "brian2",
    seeds: Sequence[int] | None = None,
    callbacks: Sequence[Callback | None] | None = None,
    progress: bool = True,
) -> list[Result]:
    """Train independent networks at once, each with the result that `train` would give it.

    The Brian2 engines put them side by side in one network, and the Numba engine uses all cores.
    """
    checks.instance("models", models, Sequence)
    for name, values in (("tasks", tasks), ("seeds", seeds), ("callbacks", callbacks)):
        if values is not None and (not hasattr(values, "__len__") or len(values) != len(models)):
            raise InputError(
                f"{name}: must be a list with one entry for each of {len(models)} models"
            )
    if not models:
        return []
    runs = []
    for index, (model, task) in enumerate(zip(models, tasks, strict=True)):
        seed = None if seeds is None else seeds[index]
        runs.append(new_run(model, task, episodes, rule, seed, None))
        set_callback(runs[-1], None if callbacks is None else callbacks[index])
    if len({run.planned for run in runs}) > 1:
        raise InputError(
            "episodes: must be given when the tasks differ in their number of patterns"
        )
    with Driver(engines.create(engine, runs), runs, runs[0].planned, progress) as driver:
        driver.advance(runs[0].planned)
    return [Result(run.model, History(run), engine, driver.seconds / len(runs)) for run in runs]


def new_run(
    model: Model, task: Task, episodes: int | None, rule: str | Rule, seed: int | None, noise: Any
) -> Run:
    """A run that learns, from arguments as users give them."""
    checks.instance("model", model, Model)
    checks.instance("task", task, Task)
    planned = 1000 * len(task.patterns) if episodes is None else episodes
    planned = checks.whole("episodes", planned, least=0)
    return Run(model, task, rules.rule(rule), planned=planned, seed=seed, noise=noise)


def set_callback(run: Run, callback: Callback | None) -> None:
    """Have `callback` follow each of the run's episodes."""
    if callback is not None and not callable(callback):
        raise InputError(f"callback: must be a function of an Episode (got {callback!r})")
    run.callback = callback
