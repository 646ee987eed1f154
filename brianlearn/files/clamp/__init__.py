"""Current-clamp recordings: the voltage of one cell, and the current that it was given."""
