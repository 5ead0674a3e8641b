"""Large requests: their memory, and what they cost everyone else."""
