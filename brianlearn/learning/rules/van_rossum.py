"""Timed spikes from any neuron: the van Rossum distance, descended through surrogate slopes."""

from brianlearn.learning.optimisers import Adam, cosine
from brianlearn.learning.rossum import VanRossum
from brianlearn.learning.rule import Rule, signed_limits
from brianlearn.learning.surrogate import Surrogate
from brianlearn.model.model import Model
from brianlearn.tasks.task import Task


def _rates(model: Model, task: Task) -> list[float]:
    return [0.01 * link.scale for link in model.links]


RULE = Rule(
    objective=VanRossum(),
    credit=Surrogate(),
    optimiser=Adam(),
    scaling=None,
    rates=_rates,
    limits=signed_limits,
    schedule=cosine,
)
