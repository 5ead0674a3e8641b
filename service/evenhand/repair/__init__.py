"""Features, populations, batches and maps, and projection through a map."""
