"""ReSuMe (Ponulak & Kasiński 2010), and with a hidden layer its form by Sporea & Grüning (2013)."""

from dataclasses import dataclass

import numpy as np
from brian2 import Quantity, ms

from brianlearn import checks
from brianlearn.arrays import Floats
from brianlearn.learning.rule import Rule, signed_limits, spikes_per_target
from brianlearn.learning.window import SpikeError, Window
from brianlearn.model.model import Model
from brianlearn.model.neuron import Neuron
from brianlearn.tasks.task import Task


@dataclass(frozen=True)
class ReSuMe(Window):
    """K(s) = A₊ e^(−s/τ) for an input before the spike, −A₋ e^(s/τ) after it, plus a constant a.

    The defaults suit the paper's neurons: τ spans the two PSPs between an input and the output,
    and the window is one-sided, as the PSP is.
    """

    a_plus: float = 1.2
    a_minus: float = 0.0
    tau: Quantity = checks.default(15 * ms)
    non_hebbian: float = 0.01

    def __post_init__(self) -> None:
        checks.quantity("ReSuMe.tau", self.tau, "ms", above=0)
        for name in ("a_plus", "a_minus", "non_hebbian"):
            checks.number(f"ReSuMe.{name}", getattr(self, name), least=0)

    def window(self, lag: Floats, neuron: Neuron) -> Floats:
        height = self.a_plus * (lag > 0) - self.a_minus * (lag < 0)
        return height * np.exp(-np.abs(lag) / float(self.tau / ms))

    def base(self) -> float:
        return self.non_hebbian


def _rates(model: Model, task: Task) -> list[float]:
    *hidden, output = (layer.weights.shape[1] for layer in model.chain)
    spikes = spikes_per_target(model, task)
    rates = [10 / (inputs * model.sizes[-1] * spikes) for inputs in hidden]
    return [*rates, (0.1 if hidden else 10 / spikes) / output]


# All hidden neurons get the same error, and output weights of both signs help to set them apart.
RULE = Rule(objective=SpikeError(), credit=ReSuMe(), rates=_rates, limits=signed_limits)
