"""Learning, in four parts: objective → credit assignment → optimiser → limits and scaling."""
