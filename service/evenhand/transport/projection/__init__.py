"""Dykstra's algorithm with KL projections, as block ascent on the dual."""
