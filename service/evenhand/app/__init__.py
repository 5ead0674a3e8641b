"""Use cases and job bodies: the one floor that commits."""
