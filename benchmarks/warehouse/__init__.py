"""Deciding where the data is."""
