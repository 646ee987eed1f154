"""Copy a run's arrays to the padded, transposed layout of compiled code, and back."""

import math

import numpy as np

from brianlearn.arrays import Floats, nearest_steps
from brianlearn.compiled.jit import pointer
from brianlearn.compiled.lanes import LANES
from brianlearn.compiled.state import ESCAPE, LayerState, Trained
from brianlearn.engines.run import Run
from brianlearn.engines.stimulus import events
from brianlearn.model.escape import Exponential


def allocate(run: Run, index: int) -> LayerState:
    """Room for one of the run's layers."""
    layer, dt = run.initial.chain[index], run.dt
    plain, escape = layer.neuron.plain, layer.neuron.escape
    width, channels = -(-layer.size // LANES) * LANES, layer.weights.shape[1]
    weights, delays = run.supervisor.weights[index], run.supervisor.delays[index]
    longest = int(run.delay_steps(index).max())
    if delays.rate:
        longest = max(longest, int(nearest_steps(min(delays.upper, run.steps * dt), dt)))
    rows = run.steps + longest + 1
    function, settings = escape.formula(plain.threshold, plain.tau_m, dt)

    def padded(trained: Trained) -> Trained:
        return trained._replace(
            values=_aligned(channels, width),
            gradient=_aligned(channels, width),
            memory=_aligned(len(trained.memory), channels * width),
        )

    return LayerState(
        layer.size,
        width,
        layer.input_size,
        run.steps,
        dt,
        math.exp(-dt / plain.tau_m),
        math.exp(-dt / plain.tau_s),
        plain.psp_scale,
        plain.reset,
        pointer(function, ESCAPE),
        np.array(settings, float),
        *escape.bound(plain.threshold, dt),
        type(escape) is Exponential,
        longest > 0,
        padded(weights),
        padded(delays),
        np.zeros((channels, width), np.int64),
        _aligned(rows, width),
        _aligned(rows, width),
        events(run.steps * layer.size),
        np.zeros(width, np.int64),
        np.zeros(width),
    )


def copy_in(run: Run, index: int, state: LayerState) -> None:
    """From the run to compiled code's arrays."""
    for own, padded in _pairs(run, index, state):
        padded[...] = own
    state.slots[:, : state.size] = run.delay_steps(index).T * state.width + np.arange(state.size)


def copy_out(run: Run, index: int, state: LayerState) -> None:
    """From compiled code's arrays to the run."""
    for own, padded in _pairs(run, index, state):
        own[...] = padded


def _pairs(run: Run, index: int, state: LayerState) -> list[tuple[Floats, Floats]]:
    supervisor = run.supervisor
    pairs = [(supervisor.shortfall[index], state.shortfall[: state.size])]
    for own, padded in (
        (supervisor.weights[index], state.weights),
        (supervisor.delays[index], state.delays),
    ):
        memory = padded.memory.reshape(len(own.memory), *padded.values.shape)
        for mine, theirs in zip(own[:3], (padded.values, padded.gradient, memory), strict=True):
            pairs.append((mine, theirs[..., : state.size].swapaxes(-1, -2)))
    return pairs


def _aligned(rows: int, columns: int) -> Floats:
    """Zeros that begin a cache line, so that no vector straddles two."""
    spare = np.zeros(rows * columns + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + rows * columns].reshape(rows, columns)
