"""The arrays that compiled code works on, and the signatures of the parts that plug into it.

Neurons run along the last axis, padded to a `width` that is a whole number of vectors. A channel
is one synapse onto each neuron: channel c comes from source c modulo the number of sources.
"""

from typing import Any, NamedTuple

from numba import types

from brianlearn.arrays import Floats, Ints


class Events(NamedTuple):
    """The first `count[0]` entries are spikes, each neuron's in order of time."""

    steps: Ints
    neurons: Ints
    count: Ints  # type: ignore[assignment]


class Trains(NamedTuple):
    """Many spike patterns, end to end. Pattern k is entries `starts[k]` to `starts[k + 1]`."""

    starts: Ints
    steps: Ints
    neurons: Ints


class Trained(NamedTuple):
    """Weights or delays, and what learning keeps for them."""

    values: Floats  # [channel, neuron]
    gradient: Floats  # [channel, neuron], summed since the last update
    memory: Floats  # [kind, channel × neuron], the optimiser's own
    rate: float
    lower: float
    upper: float


class LayerState(NamedTuple):
    """One layer and the synapses into it."""

    size: int
    width: int
    sources: int
    steps: int
    dt: float
    decay_m: float
    decay_s: float
    psp_scale: float
    reset: float
    escape: Any  # a pointer with the signature ESCAPE
    escape_settings: Floats
    bound_slope: float  # the chance of a spike is at most exp(bound_slope × u + bound_offset)
    bound_offset: float
    exponential: bool  # whether it is exactly that, capped at 1
    delayed: bool
    weights: Trained
    delays: Trained
    slots: Ints  # [channel, neuron]: delay in steps × width + neuron
    potential: Floats  # [step, neuron], with spare rows for spikes that arrive too late
    error: Floats  # [step, neuron], likewise
    spikes: Events
    counts: Ints  # [neuron]: spikes in this episode
    shortfall: Floats  # [neuron]: spikes below (+) or above (−) the scaling bounds, summed


class Trial(NamedTuple):
    """What an objective is told about an episode."""

    pattern: int
    label: int
    targets: Trains  # one train for each class and output
    scores: Floats  # [class]: minus the distance, or the mean potential
    similarity: float
    memory: Floats  # [pattern], the objective's own


_F, _I = types.float64, types.int64
_F1, _F2, _I1, _I2 = _F[::1], _F[:, ::1], _I[::1], _I[:, ::1]

#: (settings, u, u one step earlier) → chance of a spike, and its logarithm's slope in both
ESCAPE = types.UniTuple(_F, 3)(_F1, _F, _F)

_EVENTS = types.NamedUniTuple(_I1, 3, Events)
_TRAINS = types.NamedUniTuple(_I1, 3, Trains)
_TRAINED = types.NamedTuple([_F2, _F2, _F2, _F, _F, _F], Trained)
_TRIAL = types.NamedTuple([_I, _I, _TRAINS, _F1, _F, _F1], Trial)
_LAYER = types.NamedTuple(
    [
        *[_I] * 4,
        *[_F] * 5,
        *[types.FunctionType(ESCAPE), _F1, _F, _F, types.boolean, types.boolean],
        *[_TRAINED, _TRAINED, _I2, _F2, _F2, _EVENTS, _I1, _F1],
    ],
    LayerState,
)

#: (settings, output layer, trial): write the output layer's error, which starts as zeros
OBJECTIVE = types.void(_F1, _LAYER, _TRIAL)
#: (settings, source spikes, layer, layer above, is it the output layer): add to the gradient
CREDIT = types.void(_F1, _EVENTS, _LAYER, _LAYER, types.boolean)
#: (settings, weights or delays, episodes in the batch, updates so far): replace the summed
#: gradient by the change at a rate of 1, times the number of episodes
OPTIMISER = types.void(_F1, _TRAINED, _I, _I)
