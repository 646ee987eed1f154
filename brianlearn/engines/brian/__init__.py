"""The `brian2` and `standalone` engines, which share their equations and their circuit."""
