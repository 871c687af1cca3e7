"""The part: its patches, how they join into a domain, built-in shapes and file formats."""
