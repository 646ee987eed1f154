"""Train multilayer networks of noisy spiking neurons to fire precisely timed spikes."""

__version__ = "0.1.0"
