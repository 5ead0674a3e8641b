"""A policy's problem: transport from the records themselves to a few ordered outcomes."""
