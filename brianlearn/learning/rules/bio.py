"""Bio-backprop, the paper's biologically plausible variant.

All hidden neurons share one filtered error, made from actual output spikes, and weights change
within the episode. The hidden update ignores the output weights, so those must stay positive.
"""

from brianlearn.learning.backprop import Backprop
from brianlearn.learning.filtered import FilteredError
from brianlearn.learning.rule import Rule
from brianlearn.model.model import Model
from brianlearn.tasks.task import Task


def _limits(model: Model, task: Task) -> list[tuple[float, float]]:
    hidden = len(model.layers) - 1
    return [(-100, 100)] * hidden + [(0.01 if hidden else -100, 100)]


RULE = Rule(objective=FilteredError(), credit=Backprop(weighted=False), limits=_limits, online=True)
