"""A policy as one SQL query, built with sqlglot."""
