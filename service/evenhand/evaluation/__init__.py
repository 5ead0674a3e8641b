"""Measuring: audits, drift, and the gap to expect among new people."""
