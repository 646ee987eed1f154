"""Any Brian2 network as a function from values to a run, which leaves the network as it is."""
