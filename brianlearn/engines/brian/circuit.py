"""The Brian2 network of one or more runs. Runs lie side by side in the same groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from brian2 import Clock, Network, NeuronGroup, Synapses

from brianlearn.engines.brian import equations as code
from brianlearn.engines.brian import groups
from brianlearn.engines.brian.groups import lines
from brianlearn.engines.run import Run
from brianlearn.errors import EngineError


def has_traces(run: Run) -> bool:
    """Whether synaptic traces can carry the run's rule. If not, Python works out the gradients."""
    layers = run.initial.layers
    return bool(
        run.learns
        and len(layers) <= 2
        and run.rule.objective.twin("equations")
        and run.rule.credit.twin("equations")
        and all(layer.neuron.escape.log_slope() for layer in layers)
        and not (len(layers) == 2 and layers[-1].delays_ms.any())
    )


class Circuit:
    """`network` holds `inputs`, a group in `layers` for each layer, and the `synapses` into each.

    `functions` are the engine's `stimulus`, `target_spikes` and `noise`. With `updates`, the weight
    update is part of the circuit too. Names are fixed, so that compiled code is found again.
    """

    def __init__(
        self, runs: Sequence[Run], functions: Mapping[str, Any], updates: bool, target: Any = None
    ) -> None:
        check_side_by_side(runs)
        self._runs, self._run, self._updates = runs, runs[0], updates
        self._model = model = runs[0].initial
        self.traced = has_traces(self._run)
        self._shared = {**functions, "steps": self._run.steps}
        # Brian2 numbers a name that a live object has, and that would change the generated code.
        self._suffix = "_standalone" if updates else ""
        self.clock = Clock(model.dt, name="episode_clock")
        self._options = {"clock": self.clock, "codeobj_class": target}
        self.inputs = NeuronGroup(
            len(runs) * model.sizes[0],
            lines(code.STEP, "finished : integer (shared)" if updates else ""),
            threshold="stimulus(step, i) > 0",
            reset="",
            namespace=self._shared,
            name=f"inputs{self._suffix}",
            **self._options,
        )
        self.inputs.resetter["spike"].active = False  # it has nothing to do
        self.layers = [self._neurons(index) for index in range(len(model.layers))]
        self.synapses = [self._synapses(index) for index in range(len(model.layers))]
        self.network = Network(self.inputs, self.layers, self.synapses, name="episodes_network")

    @property
    def output(self) -> NeuronGroup:
        """The last layer."""
        return self.layers[-1]

    def check_delays(self) -> None:
        """Refuse delays that were changed in Brian2 alone: the model and `lag` would not know."""
        for synapses in self.synapses:
            if not np.allclose(synapses.delay[:] / self.clock.dt, synapses.lag[:]):
                raise EngineError(
                    f"The delays of {synapses.name} were changed, but only their weights can be. "
                    "Train a model that has the delays you want."
                )

    def _neurons(self, index: int) -> NeuronGroup:
        layers, name = self._model.layers, self._model.layer_names[index]
        neuron, namespace = layers[index].neuron, dict(self._shared)
        model, each_step, reset = [code.STEP, code.COUNT], [], ["count += 1"]
        if self.traced:
            model.append(code.STEEPNESS.format(slope=neuron.escape.log_slope()))
        if self.traced and name == "output":
            error = self._run.rule.objective.twin("equations")()
            model.append(code.OUTPUT_NEURON)
            each_step += [code.OUTPUT_GIVEN, error.each_step]
            reset.append(error.on_spike)
            namespace |= error.constants
        elif self.traced:
            model.append(code.HIDDEN_NEURON)
            reset.append(code.HIDDEN_RESET)
            namespace |= self._above()
        if self._updates:
            reset[0] = f"count += report_spike({index}, step, i)"
        if self._updates and name == "output" and not self._run.rubric.timed:
            model.append("reported : 1")
            each_step.append("reported = report_potential(i, u / mV)")
        first = len(self._runs) * sum(layer.size for layer in layers[:index])
        return groups.neurons(
            neuron,
            len(self._runs) * layers[index].size,
            "noise(step, first_neuron + i)",
            model=lines(*model),
            each_step=lines(*each_step),
            reset=lines(*reset),
            namespace=namespace | {"first_neuron": first},
            events={"episode_end": "step == steps - 1"} if self._updates else None,
            name=name + self._suffix,
            **self._options,
        )

    def _synapses(self, index: int) -> Synapses:
        layer, name, run = self._model.layers[index], self._model.layer_names[index], self._run
        namespace = self._shared | groups.constants(layer.neuron) | self._learning_constants(index)
        online = self.traced and run.rule.online
        model = [code.SYNAPSE, code.LAG, code.RATE if online or self._updates else ""]
        on_pre = [
            code.FROM_LAYER if index else code.FROM_INPUT,
            code.DELIVER.format(spikes="arriving", weight=code.ONLINE_WEIGHT if online else "w"),
            code.TRACE_ARRIVAL if self.traced else "",
        ]
        on_post = {}
        if self.traced and name == "output":
            model.append(code.OUTPUT_SYNAPSE)
        elif self.traced:
            model.append(code.HIDDEN_SYNAPSE)
            on_pre.insert(0, code.CATCH_UP)
            on_post["post"] = lines(code.CATCH_UP, code.SETTLE)
            namespace |= self._above()
        if self.traced and self._updates:
            state = [v for v in code.SYNAPSE_STATE if f"\n{v} :" in model[-1]]
            on_post["update"] = lines(code.UPDATE, *(f"{variable} = 0" for variable in state))
        synapses = Synapses(
            self.layers[index - 1] if index else self.inputs,
            self.layers[index],
            lines(*model),
            on_pre=lines(*on_pre),
            on_post=on_post,
            on_event={"update": "episode_end"} if "update" in on_post else "spike",
            namespace=namespace,
            name=f"{name}_synapses{self._suffix}",
            **self._options,
        )
        if self.traced and name == "output":
            error = run.rule.credit.twin("equations")()
            each_step = lines(
                code.PASS_BACK.format(error=error) if index else "", code.OUTPUT_EACH_STEP
            )
            synapses.run_regularly(each_step, when="before_end", name=f"output_error{self._suffix}")
        synapses.sender = groups.connect(synapses, layer, len(self._runs))
        lags = np.concatenate([each.delay_steps(index).ravel() for each in self._runs])
        synapses.lag, synapses.delay = lags, lags * self._model.dt
        weights = [each.supervisor.weights[index] for each in self._runs]
        synapses.w = np.concatenate([each.values.ravel() for each in weights])
        if online or self._updates:
            synapses.eta = np.repeat([each.rate for each in weights], layer.weights.size)
        return synapses

    def _above(self) -> dict[str, Any]:
        above = groups.constants(self._model.layers[-1].neuron)
        return {f"{name}_above": above[name] for name in ("tau_m", "tau_s", "epsilon_0")}

    def _learning_constants(self, index: int) -> dict[str, float]:
        supervisor, hidden = self._run.supervisor, index < len(self._model.layers) - 1
        weights = supervisor.weights[index]
        # Constants are written into generated code, which has no portable infinity.
        finite = np.clip([weights.lower, weights.upper, *supervisor.bounds], -1e300, 1e300)
        names = ("w_min", "w_max", "fewest", "most")
        limits = dict(zip(names, finite.tolist(), strict=True))
        return limits | {"gamma": supervisor.strength * hidden}

    def __repr__(self) -> str:
        names = ", ".join(group.name for group in [self.inputs, *self.layers, *self.synapses])
        return f"<Circuit: a Brian2 network with {names}>"


def check_side_by_side(runs: Sequence[Run]) -> None:
    """Refuse runs that cannot share one circuit, or that no circuit can train."""

    def shape(run: Run) -> Any:
        layers = [
            (layer.weights.shape, layer.neuron, layer.subconnections)
            for layer in run.initial.layers
        ]
        limits = [(weights.lower, weights.upper) for weights in run.supervisor.weights]
        return layers, limits, run.dt, run.steps, has_traces(run)

    first = shape(runs[0])
    for index, run in enumerate(runs):
        if any(delays.rate for delays in run.supervisor.delays):
            raise EngineError("The Brian2 engines cannot learn delays. Use the numba engine.")
        if run.rule.online and not has_traces(run):
            raise EngineError(
                "No engine can learn online with delays between the hidden and the output layer, "
                "or with an escape rate that has no slope in u alone. Set online=False."
            )
        if shape(run) != first:
            raise EngineError(
                "Networks side by side in Brian2 must have the same sizes, neurons, limits, time "
                f"step and duration, but number {index} differs from the first. Train it "
                "separately, or use the numba engine."
            )
