"""A fitted map: its stored forms, its draws, and applying it. NumPy and xxhash only."""
