"""Synaptic scaling, which keeps hidden neurons firing so that they can go on learning."""

from dataclasses import dataclass

from brian2 import Hz, Quantity

from brianlearn import checks


@dataclass(frozen=True)
class Scaling:
    """Δw = strength × |w| × (bound − count), where a hidden neuron's spike count is out of bounds.

    The bounds are the rates `lowest` and `highest` times the episode's duration.
    """

    lowest: Quantity = checks.default(2 * Hz)
    highest: Quantity = checks.default(40 * Hz)
    strength: float = 0.01

    def __post_init__(self) -> None:
        lowest = checks.quantity("Scaling.lowest", self.lowest, "Hz", least=0)
        checks.quantity("Scaling.highest", self.highest, "Hz", least=lowest)
        checks.number("Scaling.strength", self.strength, least=0)

    def bounds(self, duration: Quantity) -> tuple[float, float]:
        """The fewest and the most spikes in an episode."""
        return float(self.lowest * duration), float(self.highest * duration)
