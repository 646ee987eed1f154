"""Machine code for any neuron: its step and the adjoint of that, generated from its equations."""
