"""An objective for classification that generalises."""

import math
from dataclasses import dataclass

import numpy as np

from brianlearn.arrays import Floats
from brianlearn.compiled.state import LayerState, Trial
from brianlearn.learning.episode import Episode
from brianlearn.learning.parts import Kernel, Objective
from brianlearn.model.model import Model
from brianlearn.tasks.task import Task


@dataclass(frozen=True)
class Softmax(Objective):
    """The log of the right class's probability, where p = softmax(mean potentials in mV).

    δ_o(t) = (1 for the right class, else 0, − p_o) / T, the same at every step.
    """

    uses_targets = False

    def error(self, episode: Episode) -> Floats:
        potential = episode.output.potential
        means = potential.mean(axis=0)
        odds = np.exp(means - means.max())
        wanted = np.arange(len(means)) == episode.class_index
        return np.tile((wanted - odds / odds.sum()) / len(potential), (len(potential), 1))

    def kernel(self, model: Model, task: Task) -> Kernel:
        return _error, []


def _error(settings: Floats, output: LayerState, trial: Trial) -> None:
    means, highest, total = trial.scores, -math.inf, 0.0
    for neuron in range(output.size):
        highest = max(highest, means[neuron])
    for neuron in range(output.size):
        total += math.exp(means[neuron] - highest)
    for neuron in range(output.size):
        error = ((neuron == trial.label) - math.exp(means[neuron] - highest) / total) / output.steps
        for step in range(output.steps):
            output.error[step, neuron] = error
