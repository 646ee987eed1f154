"""Fit one neuron to a current-clamp recording, as `brianlearn fit` does."""
