"""Measure the speed of the solver, of whole jobs, of single records and of files. Needs wrk."""

from benchmarks import common
from benchmarks.speed import files, jobs, records, refinements, solver

PARTS = {
    "clarabel": solver.against_clarabel,
    "pot": solver.against_pot,
    "growth": solver.growth,
    "jobs": jobs.whole_jobs,
    "largest": jobs.largest,
    "workers": jobs.workers,
    "records": records.run,
    "files": files.run,
    "order": refinements.keeping_order,
    "suggestions": refinements.suggestions,
}

if __name__ == "__main__":
    asked = common.arguments(__doc__, list(PARTS))
    for name in asked.only:
        PARTS[name](asked.data)
