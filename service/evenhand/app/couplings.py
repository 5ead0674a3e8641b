"""Asking for the plan of a bare problem, and showing it."""

from evenhand.app import catalogue, jobs
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.arrays import SparseRows
from evenhand.core.errors import LimitError
from evenhand.fitting.couplings import CouplingSpec, unpack_plan
from evenhand.fitting.maps.spec import chosen_solver


def request_coupling(service: Service, spec: CouplingSpec) -> View:
    longest, most = max(len(spec.source), len(spec.target)), service.settings.max_cells
    if longest > most:
        raise LimitError(
            f"A side has {longest:,} entries; the limit is {most:,} (EVENHAND_MAX_CELLS)."
        )
    task = spec.model_dump() | {"solver": chosen_solver(spec.solver)}
    return jobs.submit(
        service, "coupling", task, jobs.content_key("coupling", task | {"name": None})
    )


def show_coupling(service: Service, coupling_id: str) -> View:
    plan = unpack_plan(catalogue.content_of(service, "coupling", coupling_id))
    return catalogue.show(service, "coupling", coupling_id) | {
        "plan": SparseRows.of(plan).entries()
    }
