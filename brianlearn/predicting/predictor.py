"""Choose a predictor by how well a few candidates fit training trials that are held out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity, ms, mV

from brianlearn import checks, engines
from brianlearn.arrays import Floats
from brianlearn.decoding.choice import Choice
from brianlearn.engines.fit import check_fit, steps_in
from brianlearn.engines.run import Run
from brianlearn.errors import InputError, some, warn
from brianlearn.evaluation.prediction import conditional_chances, response_bin, warn_of_bins
from brianlearn.learning.learnables import parameters_of
from brianlearn.learning.optimisers import Adam, GradientAscent
from brianlearn.learning.rule import Rule
from brianlearn.model.initial import hidden_sizes
from brianlearn.model.model import Model
from brianlearn.predicting.networks import Builder, for_likelihood, usual_episodes
from brianlearn.seeds import generator
from brianlearn.spikes import likelihood
from brianlearn.tasks.holding import for_choosing
from brianlearn.tasks.task import Task
from brianlearn.training.fitting import fitted

_REACH_MS = 40  # as far as the paper's delays
#: The variances of the weights' prior. The decay is 1 / (variance × trials).
_PRIORS = (10.0, 1.0, 0.1, 0.01, 0.001)
_FEWEST, _MOST_HELD = 10, 300  # trials


def chosen(
    task: Task,
    rule: Rule,
    hidden_size: int | Sequence[int] | None,
    dt: Quantity | None,
    episodes: int | None,
    seed: int | None,
    earlier: Choice | None,
) -> tuple[Model, Rule, int]:
    """The network, its rule and the number of episodes. An `earlier` choice saves the contest."""
    step = _usual_step(task, earlier) if dt is None else checks.quantity("dt", dt, "ms", above=0)
    hidden = None if hidden_size is None else hidden_sizes(hidden_size)
    _check_spikes(task, step)
    rng = generator(seed, "suggestion")
    builder = Builder(task, rule, hidden, rng)
    episodes = usual_episodes(task, step) if episodes is None else episodes
    kinds = ["direct", "hidden"] if hidden is None else ["hidden" if hidden else "direct"]
    decays = [1 / (prior * len(task.patterns)) for prior in _PRIORS]
    decays = decays if rule.decay is None else [float(rule.decay)]
    choice = Choice(kinds[0], step, decay=decays[len(decays) > 1])
    if earlier and earlier.kind in kinds:
        choice = replace(
            earlier, dt=step, decay=earlier.decay if rule.decay is None else rule.decay
        )
    elif len(task.patterns) < _FEWEST:
        choice = replace(choice, reason="there are too few trials to compare")
    else:
        choice = _Contest(builder, episodes // 3, rng).winner(choice, kinds, decays)
    return *builder.build(choice), episodes


def kept(model: Model, task: Task, rule: Rule, seed: int | None) -> tuple[Rule, int]:
    """A rule for the user's own network. Its outputs learn their `bias` or else their `theta`, and
    their `kappa`, where they have such parameters."""
    step = checks.quantity("dt", model.dt, "ms")
    given, rule = rule, for_likelihood(rule, task, step)
    check_fit(model, task, task.coding, rule)
    _check_spikes(task, step)
    output, learn = model.groups[-1], dict[str, Any]()
    own = [] if output.name in rule.frozen else parameters_of(output)
    for name in [n for n in ("bias", "theta") if n in own][:1] + [n for n in own if "kappa_" in n]:
        in_volts = output.dynamics.dimensions(name) is mV.dim
        learn[f"{output.name}.{name}"] = (-np.inf, np.inf, 1 * mV) if in_volts else None
    rule = fitted(model, task, replace(rule, learn=learn | dict(given.learn or {})), seed)[0]
    if type(given.optimiser) is GradientAscent and isinstance(rule.optimiser, Adam):
        # Until the rates are about right, errors are huge. They must soon be forgotten.
        rule = replace(rule, optimiser=replace(rule.optimiser, beta2=0.95))
    return replace(rule, clip=given.clip), usual_episodes(task, step)


def _usual_step(task: Task, earlier: Choice | None) -> float:
    """1 ms, or the width of the responses' bins if that is more and several fill the window."""
    width = response_bin(task) or 1.0
    count = round(float(task.duration / ms) / width, 6)
    usual = width if width > 1 and count > 1 and count.is_integer() else 1.0
    return 1.0 if earlier and earlier.dt == 1 else usual  # as a stored run may have begun


def _check_spikes(task: Task, dt: float) -> None:
    steps, responses = steps_in(task, dt * ms), task.responses or ()
    counts = np.sum([each.counts() for each in responses], axis=0)
    if not counts.any():
        raise InputError(
            "The responses hold no spikes, so nothing can be learned. Check the window."
        )
    if silent := [u for u, count in zip(task.output_units or (), counts, strict=True) if not count]:
        warn(f"The units {some(silent)} never fire in these trials, and will be taught silence.")
    merged = (
        1 - sum(len(likelihood.on_steps(each, dt, steps)[0]) for each in responses) / counts.sum()
    )
    warn_of_bins(task, dt)
    if merged > 0.01:
        finer = " Use a shorter dt (--dt) if their times are finer than that."
        warn(
            f"{merged:.0%} of the responses' spikes share a step of {dt:g} ms with another of "
            "their unit, and an output fires only once in a step. They count as one, in learning "
            f"and in scores.{'' if (response_bin(task) or 0) >= dt else finer}"
        )


class _Contest:
    """Short trainings without a fifth of the trials. The simpler network wins, unless the other is
    better on that fifth by two standard errors."""

    def __init__(self, builder: Builder, episodes: int, rng: np.random.Generator) -> None:
        self._builder, self._episodes, self._bits = builder, episodes, dict[Choice, Floats]()
        task = for_choosing(builder.task)
        order = rng.permutation(len(task.patterns))
        parts = np.split(order, [min(_MOST_HELD, len(order) // 5)])
        self._held, self._known = map(task.subset, parts)
        self._spikes = 1

    def winner(self, best: Choice, kinds: Sequence[str], decays: Sequence[float]) -> Choice:
        """Delays are tried first, then other decays, and then the other kind."""
        reach = min(_REACH_MS, float(self._known.duration / ms) / 4)
        best = self._better(best, replace(best, reach=4 * best.dt * max(1, reach // (4 * best.dt))))
        best = self._best_decay(best, decays)
        for kind in kinds[1:]:
            best = self._better(best, self._best_decay(replace(best, kind=kind), decays))
        reason = f"{self._score(best):.3f} bits per spike on {len(self._held.labels):,} held-out "
        reason += "training trials"
        for kind in set(kinds) - {best.kind}:
            other = max(self._score(each) for each in self._bits if each.kind == kind)
            reason += f", against {other:.3f} for {kind}"
            reason += ", which was not clearly better" * (other > self._score(best))
        return replace(best, reason=reason)

    def _best_decay(self, choice: Choice, decays: Sequence[float]) -> Choice:
        ladder, place = [replace(choice, decay=each) for each in decays], decays.index(choice.decay)
        self._train(ladder[place : place + 2])
        for way in (1, -1):
            while 0 <= place + way < len(ladder):
                if self._score(ladder[place + way]) <= self._score(ladder[place]):
                    break
                place += way
        return ladder[place]

    def _better(self, simple: Choice, other: Choice) -> Choice:
        self._train([simple, other])
        gains = self._bits[other] - self._bits[simple]
        return other if gains.sum() > 2 * gains.std() * len(gains) ** 0.5 else simple

    def _score(self, choice: Choice) -> float:
        self._train([choice])
        return round(float(self._bits[choice].sum()) / self._spikes, 9)

    def _train(self, choices: Sequence[Choice]) -> None:
        """Side by side, unless they have been trained already."""
        if not (new := [each for each in choices if each not in self._bits]):
            return
        runs = [
            Run(model, self._known, rule, planned=self._episodes, seed=0)
            for model, rule in map(self._builder.build, new)
        ]
        for run in runs:
            run.precision = engines.precision_for("native", run, None)
            run.reserve(self._episodes)
        engines.create("native", runs).advance(self._episodes, lambda done: False)
        for choice, run in zip(new, runs, strict=True):
            chances = conditional_chances(run.model, self._held, 1, "native", 0, None, None)
            fired = likelihood.raster(self._held.responses or (), run.dt, run.steps)
            self._bits[choice] = likelihood.gains(chances, fired).sum(axis=1)
            self._spikes = max(1, int(fired.sum()))
