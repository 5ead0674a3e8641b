"""Dispatch: how a job's id reaches a runner, and the child process that does its sums."""
