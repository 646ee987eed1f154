"""A gradient beside central differences of the simulation itself."""

import brian2 as b2
import numpy as np


def slopes(simulation, start, outputs, seed=0, **options):
    """For each value in `start`: the gradient's slope along a random direction, and that of
    differences at several step sizes. The loss weighs all `outputs` at random."""
    rng, run = np.random.default_rng(seed), simulation.run(start, seed=seed)
    ends = {key: np.asarray(run[key]) for key in outputs}
    of = {k: rng.normal(size=x.shape) / (np.abs(x).max(initial=0) or 1) for k, x in ends.items()}
    gradient, found = run.gradient(of, list(start), **options), {}

    def loss(key, change):
        moved = b2.Quantity(np.asarray(start[key]) + change, dim=b2.get_dimensions(start[key]))
        ended = simulation.run(start | {key: moved}, seed=seed)
        if any(np.shape(ended[k]) != ends[k].shape for k in of):
            return np.nan  # a spike has come or gone
        return sum(np.sum(of[k] * (np.asarray(ended[k]) - ends[k])) for k in of)

    for key, value in start.items():
        assert gradient[key].shape == np.shape(value), key
        way = rng.normal(size=np.shape(value)) * np.asarray(value)
        differences = [(loss(key, h * way) - loss(key, -h * way)) / (2 * h) for h in (1e-5, 1e-7)]
        found[key] = np.sum(gradient[key] * way), differences
    return found


def assert_exact(found):
    """The larger step may move a spike, and the smaller has more rounding."""
    for key, (ours, differences) in found.items():
        error = np.nanmin(np.abs(np.subtract(differences, ours)))
        assert error < 1e-6 * abs(ours) + 1e-7, (key, ours, differences)
