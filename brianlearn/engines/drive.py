"""Drive an engine: the progress bar, health checks, periodic saves and Ctrl-C."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from tqdm import tqdm

from brianlearn.engines import Engine, health
from brianlearn.engines.run import Run
from brianlearn.errors import InputError
from brianlearn.limits import check_limit
from brianlearn.waiting import bar_style, deferred_interrupt

_CHECK_SECONDS = 0.15


class Driver:
    """Looks after runs for a stretch of `total` episodes. Use it in a `with` block."""

    def __init__(
        self,
        engine: Engine,
        runs: Sequence[Run],
        total: int,
        progress: bool,
        save: Callable[[bool], None] | None = None,
    ) -> None:
        check_limit("episodes", total * len(runs), "episodes", "Train in several parts.")
        for run in runs:
            if 0 < len(run.noise) < run.episode + total:
                raise InputError(
                    f"noise: covers {len(run.noise)} episodes, but {run.episode + total} are "
                    "needed. Supply more, or run fewer episodes."
                )
        self.seconds = 0.0
        self._engine, self._runs, self._save = engine, runs, save
        self._said: set[str] = set()
        self._checked = time.monotonic()
        for run in runs:
            run.reserve(total)
        waiting = "Compiling (on Brian2, up to a minute the first time)"
        self._bar = tqdm(
            desc=waiting, total=total, unit=" episodes", disable=not progress, **bar_style()
        )
        try:
            engine.prepare()
        except BaseException:
            self._bar.close()
            raise
        self._bar.set_description_str("", refresh=False)
        self._bar.reset()

    def __enter__(self) -> "Driver":
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()

    def advance(self, episodes: int) -> None:
        """Run some of the episodes. Ctrl-C ends the current one and saves before it is raised."""
        shown = 0

        def between(done: int) -> bool:
            nonlocal shown
            self._bar.update(done - shown)
            shown = done
            if time.monotonic() - self._checked > _CHECK_SECONDS:
                self._check()
                if self._save:
                    self._save(False)
            return interrupted.is_set()

        with deferred_interrupt() as interrupted:
            if episodes:
                self.seconds += self._engine.advance(episodes, between)
            self._check()
            if interrupted.is_set():
                if self._save:
                    self._save(True)
                raise KeyboardInterrupt

    def _check(self) -> None:
        for run in self._runs:
            if run.learns:
                health.check_weights(run)
                health.check_activity(run, self._said)
                health.check_movement(run, self._said)
        if self._runs[0].episode and not self._bar.disable:
            self._bar.set_postfix_str(", ".join(_notes(self._runs[0])), refresh=False)
        self._checked = time.monotonic()


def _notes(run: Run) -> list[str]:
    """How the latest episodes went. For a decoder, those are an epoch's."""
    patterns = len(run.labels)
    length = 500 if run.rubric.timed else min(patterns, max(1, run.planned // 10))
    recent = run.log[max(0, run.episode - length) : run.episode]
    if not run.rule.objective.is_built_in and not run.rubric.timed:
        loss = recent["loss"].mean()
        notes = [f"epoch {run.episode / patterns:.0f}"]
        return notes if np.isnan(loss) else [*notes, f"loss {loss:.3g}"]
    if run.coding.predicts:
        notes = [f"epoch {run.episode / patterns:.0f}", f"{-recent['loss'].mean():.3f} bits/spike"]
        return notes + [f"validation {-each[1]:.3f}" for each in run.held_out[-1:]]
    right = np.mean(recent["answer"] == run.labels[recent["pattern"]])
    notes = [f"{right:.0%} right"] if len(run.coding.classes) > 1 else []
    if run.rubric.timed:
        return [*notes, f"distance {recent['distance'][-20 * patterns :].mean():.2f}"]
    notes = [f"epoch {run.episode / patterns:.0f}", f"loss {recent['loss'].mean():.2f}", *notes]
    return notes + [f"validation {each[1]:.2f}, {each[2]:.0%}" for each in run.held_out[-1:]]
