"""The config: its schema, its overrides and its formulas."""
