"""A network in snnTorch. It learns by surrogate gradients through time, not the paper's rule."""

import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import snntorch
import torch
from brian2 import Quantity, ms
from snntorch import surrogate

import brianlearn as bl


class Surrogate(torch.nn.Module):
    """Leaky integrate-and-fire layers with a time constant of `tau` steps."""

    def __init__(self, sizes: Sequence[int], *, spiking_output: bool, tau: float = 10) -> None:
        super().__init__()
        torch.set_num_threads(1)
        self.linear = torch.nn.ModuleList(torch.nn.Linear(*pair) for pair in pairwise(sizes))
        self.neuron = snntorch.Leaky(
            beta=float(np.exp(-1 / tau)), spike_grad=surrogate.fast_sigmoid()
        )
        self.spiking_output = spiking_output

    def forward(self, signal: Any) -> Any:
        """From [step, sample, input] to the output's spikes, or else to its input current."""
        for linear in self.linear:
            signal = linear(signal)  # all steps in one product, which is the fast way
            if linear is self.linear[-1] and not self.spiking_output:
                break
            potential, spikes = torch.zeros_like(signal[0]), []
            for current in signal.unbind():
                fired, potential = self.neuron(current, potential)
                spikes.append(fired)
            signal = torch.stack(spikes)
        return signal


def dense(patterns: Sequence[bl.Spikes], duration: Quantity, steps: int) -> Any:
    """Spike counts [step, sample, neuron]."""
    per_ms = steps / float(duration / ms)
    counts = np.zeros((steps, len(patterns), patterns[0].size), np.float32)
    for sample, pattern in enumerate(patterns):
        np.add.at(counts[:, sample], ((pattern.times_ms * per_ms).astype(int), pattern.indices), 1)
    return torch.from_numpy(counts)


def seconds_per_sample(sizes: Sequence[int], task: bl.Task, batch: int) -> float:
    """The best time of three updates, per sample. Making the batch is not counted."""
    network = Surrogate(sizes, spiking_output=True)
    optimiser, best = torch.optim.SGD(network.parameters(), 0.01), np.inf
    chosen = np.arange(batch) % len(task.patterns)
    inputs = dense([task.patterns[k] for k in chosen], task.duration, 500)
    targets = dense([(task.targets or {})[task.labels[k]] for k in chosen], task.duration, 500)
    for _ in range(3):
        started = time.perf_counter()
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(network(inputs), targets).backward()
        optimiser.step()
        best = min(best, time.perf_counter() - started)
    return best / batch
