"""Softmax cross-entropy with the paper's credit assignment, mini-batches, Adam and a schedule."""

from brian2 import Hz

from brianlearn.learning.optimisers import Adam, cosine
from brianlearn.learning.rule import Rule, signed_limits
from brianlearn.learning.scaling import Scaling
from brianlearn.learning.softmax import Softmax
from brianlearn.model.model import Model
from brianlearn.tasks.task import Task


def _rates(model: Model, task: Task) -> list[float]:
    last = len(model.layers) - 1
    return [(0.003 if link.target == last else 0.03) * link.scale for link in model.links]


RULE = Rule(
    objective=Softmax(),
    optimiser=Adam(),
    scaling=Scaling(highest=200 * Hz),
    rates=_rates,
    limits=signed_limits,
    batch_size=16,
    schedule=cosine,
    order="balanced",
)
