"""The paper's chain of layers, in a kernel of its own."""
