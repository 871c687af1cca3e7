"""The adaptive scheme, which grows an index set by its surpluses."""
