"""From a request to a certified map: build the problem, solve it, report on it."""
