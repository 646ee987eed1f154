"""Fit any Brian2 network to data: `fit`, its losses, its searches and its report."""
