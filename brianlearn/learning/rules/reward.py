"""Reward-modulated learning, which the paper's discussion proposes."""

from brianlearn.learning.reward import Eligibility, Reward
from brianlearn.learning.rule import Rule
from brianlearn.model.model import Model
from brianlearn.tasks.task import Task


def _rates(model: Model, task: Task) -> list[float]:
    *hidden, output = (layer.weights.shape[1] for layer in model.chain)
    return [50 / inputs for inputs in hidden] + [(0.002 if hidden else 4) / output]


RULE = Rule(objective=Reward(), credit=Eligibility(), rates=_rates)
