"""The hand-tuned path, for a chain of the paper's neurons under the rules that have twins."""

from typing import Any

import numpy as np

from brianlearn.arrays import Floats, aligned
from brianlearn.compiled import moves
from brianlearn.compiled.machine import Call
from brianlearn.compiled.state import Events, LayerState, Trial
from brianlearn.engines.native.episodes import Episodes, Turn, read_out
from brianlearn.engines.paper.forward import simulate
from brianlearn.engines.paper.layout import Layout
from brianlearn.engines.paper.online import scratch, simulate_online
from brianlearn.engines.paper.update import apply, tally, update
from brianlearn.engines.run import Run
from brianlearn.errors import EngineError
from brianlearn.learning.episode import Episode
from brianlearn.learning.parts import Kernel
from brianlearn.threads import Team

#: Neurons × steps in a batch, below which an update in Python would cost more than threads gain.
_WORTH_SHARING = 300_000


def check(run: Run) -> None:
    """Refuse what this path cannot do, and no other can either."""
    layers, rule = run.initial.chain, run.rule
    if rule.online and (
        layers[-1].delays_ms.any() or layers[0].neuron.plain[1:3] != layers[-1].neuron.plain[1:3]
    ):
        raise EngineError(
            "The native engine cannot learn online with delays into the output layer, or with "
            "layers whose time constants differ. Use the brian2 engine."
        )
    if _kernels(run) is None and any(delays.rate for delays in run.supervisor.delays):
        raise EngineError(
            "Delays are learned in compiled code only, and a part of this rule, or its clip, "
            "is plain Python. "
            "Use built-in parts, or leave the delays fixed."
        )


def is_shared(run: Run) -> bool:
    """Whether threads can share its episodes, and there is enough for them in a batch."""
    rule, work = run.rule, run.steps * sum(run.initial.sizes[1:]) * run.rule.batch_size
    enough = rule.batch_size > 1 and work > _WORTH_SHARING
    return not run.learns or (enough and rule.objective.stands_alone and bool(_kernels(run)))


def _kernels(run: Run) -> list[Kernel] | None:
    """The compiled twins of a rule's parts, if all three have one."""
    rule = run.rule
    if rule.clip is not None or not rule.objective.is_built_in:
        return None
    twins = [part.twin("kernel") for part in (rule.objective, rule.credit, rule.optimiser)]
    kernels = [twin and twin(run.initial, run.task) for twin in twins]
    ours = all(each and each[0].__module__.startswith("brianlearn.") for each in kernels)
    return kernels if ours else None


class Chain:
    """The network, as `Batches` wants it."""

    real, compiled = np.float64, True

    def __init__(self, run: Run) -> None:
        self._run, self.layout = run, Layout(run)
        self.length, self.refresh = self.layout.length, self.layout.copy_in
        self.refresh()

    def hand(self, run: Run, whole: bool) -> "Hand":
        return Hand(run, self.layout, updates=False)

    def gather(self, sums: Floats) -> None:
        self.layout.copy_out(sums, values=False)


class Hand:
    """One thread's episodes. It learns only if all the rule's parts have twins."""

    def __init__(self, run: Run, layout: Layout, updates: bool) -> None:
        self.run, (self._layers, counts), trial = run, layout.layers(), run.trial
        self.bytes = sum(2 * layer.potential.nbytes for layer in self._layers)
        parts = [(function, np.array(own, float)) for function, own in _kernels(run) or ()]
        stages = self._forward(trial, parts), list[Call](), list[Call]()
        if run.learns and parts:
            stages[1].extend(self._backward(trial, parts))
            fixed = int(run.rule.batch_size), run.supervisor.strength, parts[2][1]
            for layer in self._layers * updates:
                stages[2].append(update(layer, trial, *fixed, optimiser=parts[2][0]))
        self.episodes = Episodes(
            run, [Turn(*stages, self._layers[-1].spikes, counts, np.zeros(1, int))]
        )

    def perform(self, first: int, end: int, sums: Floats) -> None:
        self.run.episode = self.episodes(first, np.ones(end - first), sums)

    def describe(self) -> Episode:
        potentials = [layer.potential[: layer.steps, : layer.size] for layer in self._layers]
        return self.run.describe([_raster(layer) for layer in self._layers], potentials)

    def _forward(self, trial: Trial, parts: list[Any]) -> list[Call]:
        run, layers = self.run, self._layers
        noises = [run.noise_of(index) for index in range(len(layers))]
        if run.rule.online:
            work = scratch(layers, len(run.stimuli.shown.steps))
            return [
                simulate_online(run.stimuli.shown, layers, tuple(noises), trial, parts[0][1], work)
            ]
        calls, output = list(map(simulate, self._sources, layers, noises)), layers[-1]
        if not run.rubric.timed:
            rows = output.potential, output.width, trial.shares, run.steps
            calls.append(read_out(run.rubric.potentials, output.size, *rows))
        return calls

    def _backward(self, trial: Trial, parts: list[Any]) -> list[Call]:
        layers, output, bounds = self._layers, self._layers[-1], self.run.supervisor.bounds
        calls = [tally(k.shortfall, k.counts, k.size, *map(float, bounds)) for k in layers[:-1]]
        if self.run.rule.online:
            return calls
        (objective, settings), (credit, own) = parts[:2]
        calls.append(moves.copy(output.error, None, output.error.size))
        calls.append(apply(settings, output, trial, part=objective))
        for source, layer, above in zip(
            self._sources[::-1], layers[::-1], (output, *layers[::-1]), strict=False
        ):
            calls.append(apply(own, source, layer, above, layer is output, part=credit))
        return calls

    @property
    def _sources(self) -> list[Events]:
        return [self.run.stimuli.shown, *(layer.spikes for layer in self._layers[:-1])]


class Tuned:
    """One run on one thread, updates and all. Plain Python parts are left to the supervisor."""

    def __init__(self, run: Run) -> None:
        self._run, self._layout, self._in_python = run, Layout(run), _kernels(run) is None
        self._hand, self._sums = Hand(run, self._layout, updates=True), aligned(self._layout.length)

    @property
    def watched(self) -> bool:
        """Whether Python must see every episode."""
        return self._in_python or self._run.callback is not None

    def advance(self, episodes: int, team: Team) -> None:
        run, end = self._run, self._run.episode + episodes
        while run.episode < end:
            self._layout.copy_in(self._sums)
            factors = run.factors(1 if self.watched else end - run.episode)
            self._hand.episodes(run.episode, factors, self._sums)
            episode = self._hand.describe() if self.watched else None
            if self._in_python and episode:
                counts = [layer.spikes.sum(axis=0) for layer in episode.layers]
                gradients = run.gradients(episode)
                run.supervisor.learn(run.episode, gradients, counts, factors[0])
            else:
                self._layout.copy_out(self._sums, values=True)
            run.episode += len(factors)
            if run.callback and episode:
                run.callback(episode)


def _raster(layer: LayerState) -> Floats:
    raster, (steps, neurons, (count,)) = np.zeros((layer.steps, layer.size)), layer.spikes
    raster[steps[:count], neurons[:count]] = 1
    return raster
