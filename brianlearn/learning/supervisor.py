"""The weights while they learn, and the update at the end of an episode."""

import math
from collections.abc import Sequence

import numpy as np

from brianlearn import checks
from brianlearn.arrays import Floats
from brianlearn.compiled.state import Trained
from brianlearn.errors import InputError
from brianlearn.learning.episode import Episode
from brianlearn.learning.rule import Rule
from brianlearn.model.model import Model
from brianlearn.tasks.task import Task


class Supervisor:
    """Holds all that learning changes. Arrays have the shape of the model's weights.

    `engines/kernel/update.py` is the compiled twin of `learn`.
    """

    def __init__(self, rule: Rule, model: Model, task: Task) -> None:
        self.rule = rule
        self.bounds = rule.scaling.bounds(task.duration) if rule.scaling else (0.0, math.inf)
        self.strength = float(rule.scaling.strength) if rule.scaling else 0.0
        self.weights: list[Trained] = []
        self.delays: list[Trained] = []
        self.shortfall = [np.zeros(layer.size) for layer in model.layers]
        self.memory = np.full(len(task.patterns), np.nan)
        longest = checks.quantity("Rule.max_delay", rule.max_delay, "ms")
        for layer, rate, limits, delay_rate in zip(
            model.layers,
            rule.layer_rates(model, task),
            rule.layer_limits(model, task),
            rule.layer_rates(model, task, "delay_rates"),
            strict=True,
        ):
            if not rate and (layer is model.layers[-1] or not self.strength):
                limits = (-math.inf, math.inf)  # what nothing changes stays exactly as it is
            self.weights.append(self._trained(layer.weights, rate, *limits))
            self.delays.append(self._trained(layer.delays_ms, delay_rate, 0.0, longest))

    def _trained(self, values: Floats, rate: float, lower: float, upper: float) -> Trained:
        memory = np.zeros((self.rule.optimiser.memory_size if rate else 0, *values.shape))
        return Trained(values.copy(), np.zeros_like(values), memory, float(rate), lower, upper)

    def gradients(self, episode: Episode) -> list[Floats]:
        """Ask the rule's objective and credit assignment about an episode."""
        objective, credit = self.rule.objective, self.rule.credit
        error = objective.error(episode)
        if np.shape(error) != episode.target.shape:
            raise InputError(
                f"{type(objective).__name__}.error: must return an array [step, output] of shape "
                f"{episode.target.shape} (got {np.shape(error)})"
            )
        gradients = credit.gradients(episode, error)
        shapes = [np.shape(item) for item in gradients] if np.iterable(gradients) else gradients
        if shapes != (wanted := [weights.values.shape for weights in self.weights]):
            raise InputError(
                f"{type(credit).__name__}.gradients: must return a list with an array for each "
                f"layer, of shapes {wanted} (got {shapes})"
            )
        return gradients

    def learn(
        self, number: int, gradients: Sequence[Floats], counts: Sequence[Floats], factor: float
    ) -> None:
        """Take in episode `number`, and if it ends a batch, update at `factor` times the rates."""
        for weights, gradient in zip(self.weights, gradients, strict=True):
            weights.gradient[...] += gradient
        for shortfall, count in zip(self.shortfall[:-1], counts[:-1], strict=True):
            shortfall += np.clip(count, *self.bounds) - count
        batch = self.rule.batch_size
        update, unfinished = divmod(number + 1, batch)
        if unfinished:
            return
        for (values, gradient, memory, rate, lower, upper), shortfall in zip(
            self.weights, self.shortfall, strict=True
        ):
            # Scaling fades with the rates, or it would undo what they can no longer mend.
            values += factor * self.strength / batch * shortfall[:, None] * np.abs(values)
            if rate:
                values += (
                    factor * rate * self.rule.optimiser.change(gradient / batch, memory, update)
                )
            np.clip(values, lower, upper, out=values)
            gradient[...] = shortfall[...] = 0

    def arrays(self) -> dict[str, Floats]:
        """Everything besides the model that the next episode depends on, by name."""
        arrays = {"objective_memory": self.memory}
        for index, shortfall in enumerate(self.shortfall):
            arrays[f"shortfall_{index}"] = shortfall
            arrays[f"exact_delays_{index}"] = self.delays[index].values  # a model rounds to 1e-9 ms
            for name, trained in (("weights", self.weights[index]), ("delays", self.delays[index])):
                arrays[f"{name}_gradient_{index}"] = trained.gradient
                arrays[f"{name}_memory_{index}"] = trained.memory
        return arrays
