"""Running jobs: the queue, the runners that hold leases, and the child process that solves."""
