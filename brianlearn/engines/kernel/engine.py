"""Drive the compiled loop: in stretches, and on all cores when there are several runs."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import joblib
import numba
import numpy as np

from brianlearn.arrays import Floats
from brianlearn.compiled import state
from brianlearn.compiled.jit import pointer
from brianlearn.engines.kernel import layout
from brianlearn.engines.kernel.loop import Plan, run_episodes
from brianlearn.engines.kernel.online import run_online, scratch
from brianlearn.engines.kernel.update import Learning
from brianlearn.engines.run import Run
from brianlearn.errors import EngineError
from brianlearn.learning.parts import Kernel
from brianlearn.learning.rule import Rule

#: Seconds between returns to Python: rare enough to cost nothing, often enough for Ctrl-C.
_STRETCH = 0.2


class KernelEngine:
    """The `numba` engine. Runs share nothing, so the number of threads changes no result."""

    def __init__(self, runs: Sequence[Run]) -> None:
        for run in runs:
            _check(run)
        self._runs = runs
        self._kernels: list[_Kernel] = []
        self._stretch = 16

    def prepare(self) -> None:
        if not self._kernels:
            self._kernels = [_Kernel(run) for run in self._runs]

    def advance(self, episodes: int, between: Callable[[int], bool]) -> float:
        self.prepare()
        in_python = any(kernel.watched for kernel in self._kernels)
        threads = 1 if in_python else min(len(self._runs), joblib.cpu_count())
        one_by_one = in_python and len(self._runs) == 1
        done, seconds = 0, 0.0
        with ThreadPoolExecutor(threads) as pool:
            each: Any = pool.map if threads > 1 else map
            while done < episodes:
                count = 1 if one_by_one else min(self._stretch, episodes - done)
                started = time.perf_counter()
                list(each(_Kernel.advance, self._kernels, [count] * len(self._kernels)))
                taken = time.perf_counter() - started
                done, seconds = done + count, seconds + taken
                if count == self._stretch:
                    # Each run's call copies its weights, so many runs need longer stretches.
                    wanted = _STRETCH * max(1, len(self._runs) / 4)
                    self._stretch = int(np.clip(count * wanted / taken, 1, count * 16))
                if between(done):
                    break
        return seconds


def _check(run: Run) -> None:
    layers, rule = run.initial.layers, run.rule
    for name, layer in zip(run.initial.layer_names, layers, strict=True):
        if not layer.neuron.escape.compilable:
            raise EngineError(
                f"The numba engine cannot run the {name} layer's {layer.neuron.escape!r}. "
                "Use the brian2 engine."
            )
    if rule.online and (
        layers[-1].delays_ms.any() or layers[0].neuron.plain[1:3] != layers[-1].neuron.plain[1:3]
    ):
        raise EngineError(
            "The numba engine cannot learn online with delays into the output layer, or with "
            "layers whose time constants differ. Use the brian2 engine."
        )
    if _kernels(run) is None and any(delays.rate for delays in run.supervisor.delays):
        raise EngineError(
            "Delays are learned in compiled code only, and a part of this rule is plain Python. "
            "Use built-in parts, or leave the delays fixed."
        )


def _kernels(run: Run, rule: Rule | None = None) -> list[Kernel] | None:
    """The compiled twins of a rule's parts, if all three have one."""
    rule = rule or run.rule
    twins = [part.twin("kernel") for part in (rule.objective, rule.credit, rule.optimiser)]
    kernels = [twin and twin(run.initial, run.task) for twin in twins]
    return kernels if all(kernels) else None


class _Kernel:
    """One run in compiled form. A rule with plain Python parts is left to the supervisor."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.in_python = (kernels := _kernels(run)) is None
        self.layers = tuple(layout.allocate(run, index) for index in range(len(run.initial.layers)))
        room = 0 if run.learns else len(self.layers[-1].spikes.steps) + 100_000
        self.responses = np.zeros((room, 3), np.int64)
        rule, supervisor = run.rule, run.supervisor
        parts: list[Any] = []
        for (function, settings), signature in zip(
            kernels or _kernels(run, Rule()) or (),  # the loop needs some, even if it calls none
            (state.OBJECTIVE, state.CREDIT, state.OPTIMISER),
            strict=True,
        ):
            parts += [pointer(function, signature), np.array(settings, float)]
        self.learning = Learning._make(
            [
                run.learns and not self.in_python,
                *parts,
                supervisor.memory,
                int(rule.batch_size),
                *supervisor.bounds,
                supervisor.strength,
            ]
        )
        if rule.online:
            self.work = scratch(self.layers, len(run.stimuli.shown.steps))
        self._machine_code: Callable[..., int] | None = None
        self._execute(0)  # compiles

    @property
    def watched(self) -> bool:
        """Whether Python must see every episode."""
        return self.in_python or self.run.callback is not None

    def advance(self, episodes: int) -> None:
        run, end = self.run, self.run.episode + episodes
        while run.episode < end:
            for index, layer in enumerate(self.layers):
                layout.copy_in(run, index, layer)
            done, episode = self._execute(1 if self.watched else end - run.episode), None
            if self.watched:
                potentials = [layer.potential[: run.steps, : layer.size] for layer in self.layers]
                episode = run.describe([_raster(layer) for layer in self.layers], potentials)
            if self.in_python and episode:
                counts = [layer.spikes.sum(axis=0) for layer in episode.layers]
                gradients = run.supervisor.gradients(episode)
                run.supervisor.learn(run.episode, gradients, counts, run.factors(1)[0])
            else:
                for index, layer in enumerate(self.layers):
                    layout.copy_out(run, index, layer)
            run.episode += done
            if run.callback and episode:
                run.callback(episode)

    def _execute(self, episodes: int) -> int:
        run, layers = self.run, self.layers
        plan = Plan(
            run.key,
            run.episode,
            run.sharing,
            run.factors(episodes),
            run.noise,
            run.labels,
            run.stimuli,
            run.rubric,
            run.log,
            run.scores,
            self.responses,
            np.zeros(1, np.int64),
        )
        if run.rule.online:
            hidden = len(layers) > 1
            return self._call(
                run_online, layers[0], layers[-1], hidden, plan, self.learning, self.work
            )
        done = self._call(run_episodes, layers, plan, self.learning)
        if plan.filled[0]:
            run.responses.append(self.responses[: plan.filled[0]].copy())
        return done

    def _call(self, loop: Any, *arguments: Any) -> int:
        """Numba takes milliseconds to type these nested tuples, and a run's types never change."""
        if self._machine_code is None:
            self._machine_code = loop.compile(tuple(map(numba.typeof, arguments)))
        return self._machine_code(*arguments)


def _raster(layer: state.LayerState) -> Floats:
    raster, (steps, neurons, (count,)) = np.zeros((layer.steps, layer.size)), layer.spikes
    raster[steps[:count], neurons[:count]] = 1
    return raster
