"""A fit's network, trials and losses as plain data, which any thread or process can run."""

import copy
import math
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from brianlearn.arrays import Floats
from brianlearn.compiler.adjoints.plan import Adjoint
from brianlearn.compiler.adjoints.replay import Replay
from brianlearn.compiler.operations import Memory, Plan
from brianlearn.compiler.rerun import Recorded, Rerun
from brianlearn.fitting.losses.loss import Loss
from brianlearn.fitting.outcome import Outcome, Variable
from brianlearn.fitting.probes import PULL
from brianlearn.fitting.space import Space
from brianlearn.simulation.gradients import with_widest_stable


class Stopped(Exception):
    """The time is up, or the user has pressed Ctrl-C."""


class Case(NamedTuple):
    """One run: a point, in trials that have the same input."""

    point: Floats
    trials: Sequence[int]
    pull: float = 0.0
    #: Cases with the same number have the same noise in the same trial.
    noise: int = 0


class Gradient(NamedTuple):
    """That of a loss in the coordinates, or None if it overflowed."""

    loss: float
    slopes: Floats | None
    sharpness: float


@dataclass
class Problem:
    """Each method takes some cases, and gives a result for each."""

    plan: Plan
    recorded: Sequence[Recorded]
    variables: Mapping[str, Variable]
    start: Memory
    space: Space
    inputs: Sequence[Memory]  # by trial
    losses: Sequence[Loss]
    #: The same for the end of each trial, if that is held out.
    later_losses: Sequence[Loss]
    seed: int
    adjoint: Adjoint | None = None
    #: For each key of the losses, the array whose adjoint its slope is.
    outputs: Mapping[str, str] = field(default_factory=dict)
    deadline: float = math.inf
    interrupted: threading.Event | None = None
    _reruns: dict[int, Rerun] = field(default_factory=dict)  # by thread

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reruns": {}, "interrupted": None}

    def until(self, deadline: float, interrupted: threading.Event | None) -> Self:
        """The same problem, whose runs raise `Stopped` after that time or event."""
        other = copy.copy(self)
        other.deadline, other.interrupted, other._reruns = deadline, interrupted, self._reruns
        return other

    def cases(
        self, point: Floats, trials: Sequence[int], pull: float = 0, noise: int = 0
    ) -> list[Case]:
        """The fewest runs that give these trials."""
        groups: dict[int, list[int]] = {}
        for trial in trials:
            alone = pull or self.plan.draws or self.plan.calls_python
            groups.setdefault(trial if alone else id(self.inputs[trial]), []).append(trial)
        return [Case(point, group, pull, noise) for group in groups.values()]

    def values(self, cases: Sequence[Case]) -> list[float]:
        """The loss, summed over a case's trials. It is infinite if the model has blown up."""
        return [self._total(self._observed(case), case) for case in cases]

    def residuals(self, cases: Sequence[Case]) -> list[Floats]:
        """A vector whose squares add up to that."""
        return [
            np.concatenate(
                [
                    math.sqrt(loss.weight) * loss.residuals(model, trial)
                    for loss, model in self._observed(case)
                    for trial in case.trials
                ]
            )
            for case in cases
        ]

    def summaries(self, cases: Sequence[Case]) -> list[list[list[tuple[int, Any]]]]:
        """[case][loss][trial], for the `losses` and then the `later_losses`."""
        found = []
        for case in cases:
            outcome = self._outcome(self._memory(case), case)
            models = [(loss, loss.observe(outcome)) for loss in (*self.losses, *self.later_losses)]
            found.append([[(k, loss.summary(m, k)) for k in case.trials] for loss, m in models])
        return found

    def gradients(self, cases: Sequence[Case], sharpness: float, adapt: bool) -> list[Gradient]:
        """If it may `adapt`, the surrogate is sharpened as far as it takes."""
        return [self._gradient(case, sharpness, adapt) for case in cases]

    def _gradient(self, case: Case, sharpness: float, adapt: bool) -> Gradient:
        assert self.adjoint
        memory = self._memory(case)
        observed = self._observed(case, memory)
        if (total := self._total(observed, case)) == math.inf:
            return Gradient(total, None, sharpness)
        seeds: dict[str, Floats] = {}
        for loss, model in observed:
            for trial in case.trials:
                for key, slopes in loss.slopes(model, trial).items():
                    name = self.outputs[key]
                    if key.endswith(".N"):  # which stands for all of a monitor's counts
                        slopes = np.broadcast_to(slopes, memory[name].shape)
                    seeds[name] = seeds.get(name, 0) + loss.weight * slopes
        replay = Replay(self.adjoint, memory, self._key(case), single=False)
        if adapt:
            found, sharpness = with_widest_stable(replay, seeds, sharpness)
        else:
            found = replay.gradient(seeds, sharpness)
        slopes = None if found is None else self.space.pulled_back(case.point, found)
        return Gradient(total, slopes, sharpness)

    def _memory(self, case: Case) -> Memory:
        memory = self.start | self.inputs[case.trials[0]] | self.space.memory(case.point)
        if case.pull:
            memory[PULL] = np.array([case.pull])
            for loss in self.losses:
                memory |= loss.towards(case.trials[0])
        return memory

    def _key(self, case: Case) -> int:
        if not self.plan.draws:
            return 0
        seeds = np.random.SeedSequence([self.seed, case.noise, case.trials[0]])
        return int(seeds.generate_state(1, np.uint64)[0] >> np.uint64(1))

    def _outcome(self, memory: Memory, case: Case) -> Outcome:
        self._check()
        if (thread := threading.get_ident()) not in self._reruns:
            self._reruns[thread] = Rerun(self.plan, self.recorded)
        return Outcome(self.variables, self._reruns[thread](memory, self._key(case), self._check))

    def _observed(self, case: Case, memory: Memory | None = None) -> list[tuple[Loss, Any]]:
        outcome = self._outcome(memory or self._memory(case), case)
        return [(loss, loss.observe(outcome)) for loss in self.losses]

    @staticmethod
    def _total(observed: Sequence[tuple[Loss, Any]], case: Case) -> float:
        total = sum(loss.weight * loss.value(m, k) for loss, m in observed for k in case.trials)
        return total if math.isfinite(total) else math.inf

    def _check(self) -> None:
        if time.time() > self.deadline or (self.interrupted and self.interrupted.is_set()):
            raise Stopped
