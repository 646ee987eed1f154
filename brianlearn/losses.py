"""What `fit` compares a network with. Losses add, each times its ``weight``.

Each is scaled so that a model that misses its data altogether scores about 1.
"""

from brianlearn.fitting.losses.classes import Classes
from brianlearn.fitting.losses.custom import Custom
from brianlearn.fitting.losses.irregularity import Irregularity
from brianlearn.fitting.losses.rates import Rates
from brianlearn.fitting.losses.spike_times import SpikeTimes
from brianlearn.fitting.losses.traces import Traces

__all__ = ["Classes", "Custom", "Irregularity", "Rates", "SpikeTimes", "Traces"]
