"""The operations as machine code."""
