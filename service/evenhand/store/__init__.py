"""What is kept: SQL rows, which are the truth, and the cache beside them. Nothing here commits."""
