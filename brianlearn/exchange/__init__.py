"""Models from the user's own Brian2 network, back into it, and out to C++."""
