"""What a model answers with learning off, what it must beat, and what goes on inside it."""
