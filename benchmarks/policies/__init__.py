"""Policies on real data, beside other methods."""
