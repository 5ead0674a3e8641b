"""Audits: fairness and accuracy on labelled records, each figure with a 95% interval."""
