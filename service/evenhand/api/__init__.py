"""The HTTP API: parse, call a use case, present."""
