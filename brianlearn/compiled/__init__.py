"""What compiled code is made of: the decorator, vectors, random numbers and shared arrays."""
