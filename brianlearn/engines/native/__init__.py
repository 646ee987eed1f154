"""The `native` engine: episodes as machine code, in batches and on all cores."""
