"""Reverse-mode gradients of a plan, as another plan of the same operations."""
