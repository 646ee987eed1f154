"""What a network is asked to learn: patterns, their classes and the classes' target spikes."""
