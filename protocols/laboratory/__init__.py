"""What the protocols run on: options and sweeps, measures, drawing, and the table of claims."""
