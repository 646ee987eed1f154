"""The `brian2` engine: one long `run()`, and a Python supervisor at each episode's end."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from brian2 import NetworkOperation
from brian2.core.variables import ArrayVariable

from brianlearn.arrays import Floats
from brianlearn.engines.brian import device, equations
from brianlearn.engines.brian.circuit import Circuit
from brianlearn.engines.brian.tables import table
from brianlearn.engines.brian.target import runtime_target
from brianlearn.engines.run import Run


class RuntimeEngine:
    """The supervisor works on the Brian2 objects' own arrays, so a user's changes count."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs, self._steps, self._sizes = runs, runs[0].steps, runs[0].initial.sizes
        steps, sizes, count = self._steps, self._sizes, len(runs)
        self._stimulus, stimulus = table("stimulus", steps, count * sizes[0], np.int32)
        self._target, target = table("target_spikes", steps, count * sizes[-1], np.int32)
        self._noise, noise = table("noise", steps, count * sum(sizes[1:]), np.float64)
        functions = {"stimulus": stimulus, "target_spikes": target, "noise": noise}
        with device.using(device.runtime()):
            self.circuit = circuit = Circuit(
                runs, functions, updates=False, target=runtime_target()
            )
            options = {"clock": circuit.clock, "order": 100}
            circuit.network.add(
                NetworkOperation(self._watch, when="after_thresholds", name="watcher", **options),
                NetworkOperation(self._end_step, when="after_end", name="supervisor", **options),
            )
        self._neurons = [_arrays(group, equations.NEURON_STATE) for group in circuit.layers]
        self._synapses = [_arrays(group, equations.SYNAPSE_STATE) for group in circuit.synapses]
        for index, synapses in enumerate(circuit.synapses):
            for run, live in zip(runs, np.split(_arrays(synapses, ["w"])["w"], count), strict=True):
                weights = run.supervisor.weights[index]
                run.supervisor.weights[index] = weights._replace(
                    values=live.reshape(weights.values.shape)
                )
        self._spikes = [np.zeros((steps, count * size), bool) for size in sizes[1:]]
        self._potentials = [np.zeros((steps, count * size)) for size in sizes[1:]]
        self._eventspaces = [_arrays(g, ["_spikespace"])["_spikespace"] for g in circuit.layers]
        self._step, self._watched, self._supervising, self._prepared = 0, range(0), False, False
        self._in_full = False
        self._after_episode: Callable[[], None] = lambda: None

    def prepare(self) -> None:
        if not self._prepared:
            with device.using(device.runtime()):
                self.circuit.network.run(0 * self.circuit.clock.dt, namespace={})
            self._prepared = True

    def advance(self, episodes: int, between: Callable[[int], bool]) -> float:
        network, dt, runs = self.circuit.network, self.circuit.clock.dt, self._runs
        layers, start = len(self._sizes) - 1, runs[0].episode
        needs_all = runs[0].learns and not self.circuit.traced
        self._in_full = needs_all or not runs[0].rubric.timed or any(run.callback for run in runs)
        self._watched = range(0 if self._in_full else layers - 1, layers)
        failures: list[BaseException] = []
        times: list[float] = []

        def start_timing(*progress: Any) -> None:  # Brian2 first reports when its code is ready
            if not times:
                times.append(time.perf_counter())

        def after_episode() -> None:
            # An error that left Brian2's loop here would make it repeat this step next time.
            try:
                self._finish_episode()
                done = runs[0].episode - start
                if between(done) or done == episodes:
                    network.stop()
                else:
                    self._begin_episode()
            except BaseException as failure:
                failures.append(failure)
                network.stop()
            times.append(time.perf_counter())
            del times[1:-1]

        with device.using(device.runtime()):
            self.circuit.check_delays()
            if unfinished := -int(self.circuit.clock.timestep[:]) % self._steps:
                network.run(unfinished * dt, namespace={})
            self._begin_episode()
            self._after_episode, self._supervising = after_episode, True
            try:
                network.run(
                    episodes * self._steps * dt,
                    namespace={},
                    report=start_timing,
                )
            finally:
                self._supervising = False
        if failures:
            raise failures[0]
        return times[-1] - times[0]

    def _watch(self) -> None:
        if not self._supervising:
            return
        for layer in self._watched:
            events = self._eventspaces[layer]
            if events[-1]:
                self._spikes[layer][self._step, events[: events[-1]]] = True
            if self._in_full:
                state = self._neurons[layer]
                np.subtract(state["psp_m"], state["psp_s"], out=self._potentials[layer][self._step])

    def _end_step(self) -> None:
        self._step += 1
        if self._step == self._steps and self._supervising:
            self._after_episode()

    def _begin_episode(self) -> None:
        self._step = 0
        for arrays in self._neurons + self._synapses:
            for array in arrays.values():
                array[:] = 0
        for array in (self._stimulus, self._target, *self._spikes):
            array[:] = 0
        for copy, run in enumerate(self._runs):
            for counts, (steps, neurons), size in (
                (self._stimulus, run.present(), self._sizes[0]),
                (self._target, run.target_spikes(), self._sizes[-1]),
            ):
                np.add.at(
                    counts.ravel(), steps * counts.shape[1] + copy * size + neurons, np.int32(1)
                )
            first = 0
            for layer, size in enumerate(self._sizes[1:]):
                run.draw_noise(
                    layer, self._noise[:, first + copy * size : first + (copy + 1) * size]
                )
                first += len(self._runs) * size

    def _finish_episode(self) -> None:
        sizes, copies = self._sizes[1:], len(self._runs)
        counts = [state["count"].reshape(copies, -1) for state in self._neurons]
        traced = self._traced_gradients() if self.circuit.traced else None
        episodes: list[Any] = []
        for copy, run in enumerate(self._runs):
            own = [slice(copy * size, (copy + 1) * size) for size in sizes]
            spikes = [each[:, part] for each, part in zip(self._spikes, own, strict=True)]
            potentials = [
                1000 * each[:, part]
                for each, part in zip(self._potentials, own, strict=True)
                if self._in_full
            ]
            mean = potentials[-1].mean(axis=0) if potentials else np.zeros(sizes[-1])
            hidden = sum(int(layer[copy].sum()) for layer in counts[:-1])
            steps, neurons = np.nonzero(spikes[-1])
            run.score(steps, neurons, mean, hidden)
            described = run.callback or (run.learns and not traced)
            episodes.append(run.describe(spikes, potentials) if described else None)
            if run.learns:
                gradients = (
                    [g[copy] for g in traced] if traced else run.supervisor.gradients(episodes[-1])
                )
                run.supervisor.learn(
                    run.episode, gradients, [c[copy] for c in counts], run.factors(1)[0]
                )
            run.episode += 1
        for run, episode in zip(self._runs, episodes, strict=True):
            if run.callback and episode:
                run.callback(episode)

    def _traced_gradients(self) -> list[Floats]:
        """Each layer's gradients [copy, neuron, synapse], with the hidden ones finally settled."""
        gradients = []
        for layer, synapses, neurons in zip(
            self._runs[0].initial.layers, self._synapses, self._neurons, strict=True
        ):
            shape = (-1, *layer.weights.shape)
            if "settled" not in synapses:
                gradients.append(synapses["gradient"].reshape(shape))
                continue
            slow, fast = (
                synapses[f"double_{half}"].reshape(shape)
                * neurons[f"sum_{half}"].reshape(-1, layer.size, 1)
                for half in "ms"
            )
            gradients.append(synapses["settled"].reshape(shape) + slow - fast)
        return gradients


def _arrays(group: Any, names: Sequence[str]) -> dict[str, Any]:
    """The live arrays of those of the variables that the group itself stores."""
    found = ((name, group.variables.get(name)) for name in names)
    return {
        name: variable.get_value()
        for name, variable in found
        if isinstance(variable, ArrayVariable) and variable.owner.name == group.name
    }
