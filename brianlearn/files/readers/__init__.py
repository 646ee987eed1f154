"""One module for each layout. Each gives a `Source`, and neither cuts, chooses nor checks."""
