"""Populations and batches, from JSON and from tables."""
