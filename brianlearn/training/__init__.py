"""Training and evaluation: episodes, their history, checkpoints and health."""
