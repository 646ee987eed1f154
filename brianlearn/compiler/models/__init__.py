"""From a `Model` to a plan of one episode."""
