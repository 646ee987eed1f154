"""Spike patterns, recordings of many trials, and the distance between spike trains."""
