"""Any Brian2 network as a schedule of operations, and those as machine code."""
