"""Finding a map from a population and batches."""
