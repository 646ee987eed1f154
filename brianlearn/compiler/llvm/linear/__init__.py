"""Static, linear pathways as machine code: as tables, or as lists of synapses."""
