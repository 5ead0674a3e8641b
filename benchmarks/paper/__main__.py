"""Reproduce the paper: prints its tables, and writes its plots to docs/images."""

from benchmarks import common
from benchmarks.paper import comparison, distances, school

PARTS = {
    "school": school.run,
    "tables": distances.run,
    "comparison": comparison.run,
    "sweep": comparison.run_sweep,
}

if __name__ == "__main__":
    asked = common.arguments(__doc__, list(PARTS))
    with common.service() as server:
        for name in asked.only:
            PARTS[name](server.api, asked.data)
