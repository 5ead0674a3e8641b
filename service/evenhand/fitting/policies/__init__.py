"""From a survey or tables to a certified policy: model the groups, solve, correct, report."""
