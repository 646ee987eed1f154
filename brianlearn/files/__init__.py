"""Users' recordings in, and results out."""
