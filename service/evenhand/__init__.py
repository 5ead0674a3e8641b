"""Repair bias in people's records without knowing anyone's group."""
