"""Runs of a Brian2 network that leave it as it is."""
