"""The paper's equations as slow, literal sums over spikes. None of it uses the package."""

import numpy as np


def epsilon(s):
    s = np.maximum(s, 0)
    return 4 * (np.exp(-s / 10) - np.exp(-s / 5))


def kappa(s):
    return np.where(s > 0, -15 * np.exp(-np.maximum(s, 0) / 10), 0)


def chance(u, width):
    return np.minimum(1, 0.01 * np.exp(np.minimum((u - 15) / width, 50)))


def times(counts):
    """The spike times in a column of counts."""
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def convolve(signal, delay=0):
    """(signal ∗ ε)(t − delay)."""
    t = np.arange(len(signal))
    return epsilon(t[:, None] - t[None, :] - delay) @ signal


def psps(layer):
    """[neuron, synapse, step]."""
    sources = layer.inputs.shape[1]
    return np.array(
        [
            [convolve(layer.inputs[:, i % sources], d) for i, d in enumerate(row)]
            for row in layer.delay_steps
        ]
    )


def potential(layer, weights=None):
    """[step, neuron], given the layer's own spikes."""
    weights, t = layer.weights if weights is None else weights, np.arange(len(layer.spikes))
    resets = kappa(t[:, None] - t[None, :]) @ layer.spikes
    return np.einsum("ji,jit->tj", weights, psps(layer)) + resets


def delta(episode):
    return (episode.target - chance(potential(episode.output), 0.2)) / 0.2


def nested_gradients(episode, error, weighted=True):
    """For each weight, carry ∂u/∂w forwards through the layers' nested convolutions."""
    gradients = []
    for index, layer in enumerate(episode.layers):
        own, gradient = psps(layer), np.zeros_like(layer.weights)
        for j, i in np.ndindex(gradient.shape):
            change = np.zeros_like(layer.spikes)
            change[:, j] = own[j, i]
            below = layer
            for above in episode.layers[index + 1 :]:
                gated = below.spikes * change / 2  # Y × ∂u/∂w / Δu_h
                change = np.zeros_like(above.spikes)
                for o, h in np.ndindex(above.weights.shape):
                    if gated[:, h].any():
                        weight = above.weights[o, h] if weighted else 1
                        change[:, o] += weight * convolve(gated[:, h], above.delay_steps[o, h])
                below = above
            gradient[j, i] = (error * change).sum()
        gradients.append(gradient)
    return gradients
