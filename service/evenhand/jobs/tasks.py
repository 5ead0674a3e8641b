"""Job bodies. Only the child process imports this, and with it the solver."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic_core import from_json

from evenhand.core.arrays import SparseRows
from evenhand.core.errors import NumericalError
from evenhand.core.limits import limit_stored_bytes
from evenhand.fitting.couplings import CouplingSpec, pack_plan
from evenhand.fitting.maps.barycentre import barycentre
from evenhand.fitting.maps.building import cell_order, transport_problem
from evenhand.fitting.maps.costs import imprecision
from evenhand.fitting.maps.raking import interaction_variants
from evenhand.fitting.maps.report import (
    describe_certificate,
    describe_map,
    describe_point,
    describe_spec,
    input_warnings,
)
from evenhand.fitting.maps.smoothing import SmoothedGroups, smooth_groups
from evenhand.fitting.maps.spec import chosen_solver
from evenhand.serving.map_format import map_checksum, pack_map, read_problem
from evenhand.serving.maps import FittedMap, MapProblem
from evenhand.transport import Certificate, Parity, Problem, Progress, Solution
from evenhand.transport.couple import solve_coupling
from evenhand.transport.parity.ordered import solve_in_order
from evenhand.transport.solve import solve

Task = dict[str, Any]
Reporter = Callable[[Progress], None]


class Outcome(NamedTuple):
    summary: dict[str, Any]
    content: bytes
    checksum: str | None = None
    """Only a map has one, and an entry in the history."""


def run_task(
    kind: str, task: bytes, result_id: str, publish: Callable[[dict[str, Any]], None]
) -> tuple[dict[str, Any], bytes, str | None]:
    """The `Outcome` as a plain tuple, which the parent can unpickle."""
    steps = 0

    def report(progress: Progress) -> None:
        # A job may solve several problems, and its count of steps should not start again.
        nonlocal steps
        steps += 1
        residual = float(progress.residual) if math.isfinite(progress.residual) else None
        publish({"iteration": steps, "residual": residual})

    publish({"iteration": 0, "residual": None})
    outcome = _BODIES[kind](from_json(task), report, result_id)
    limit_stored_bytes(len(outcome.content))
    return outcome.summary, outcome.content, outcome.checksum


def _completed(task: Task) -> tuple[MapProblem, SmoothedGroups | None]:
    """The problem, with the parts that take too long to work out during a request."""
    problem = read_problem(task)
    if problem.spec["target"]["kind"] == "barycentre":
        problem = replace(problem, target=barycentre(problem))
    if problem.sample_sizes is None:
        return problem, None
    model = smooth_groups(problem, problem.sample_sizes)
    if problem.spec["denoise"]:
        variants = interaction_variants(problem) if problem.raked else []
        problem = replace(problem, smoothed=(model.smoothed(), *variants))
    return problem, model


def _solved(
    problem: MapProblem, arrays: Problem, report: Reporter, start: Solution | None = None
) -> tuple[FittedMap, Solution, Certificate]:
    certificate: Certificate
    if problem.keeps_order:
        solution, certificate = solve_in_order(arrays, cell_order(problem))
    else:
        method = problem.spec["solver"]
        solution, certificate = solve(arrays, method=method, progress=report, start=start)
        if reason := imprecision(problem, certificate.duality_gap):
            raise NumericalError(reason)
    repair = FittedMap(problem, SparseRows.of(solution.weights), solution.multipliers)
    return repair, solution, certificate


def _solve_map(task: Task, report: Reporter, map_id: str) -> Outcome:
    origin = task.pop("origin", None)
    problem, model = _completed(task)
    repair, _, certificate = _solved(problem, transport_problem(problem), report)
    summary = describe_map(repair, certificate, model, origin)
    return Outcome(summary, pack_map(replace(repair, id=map_id)), map_checksum(repair))


def _trace_frontier(task: Task, report: Reporter, _result_id: str) -> Outcome:
    values = task.pop("values")
    problem, model = _completed(task)
    arrays, kind = transport_problem(problem), problem.spec["parity"]["kind"]
    points = {}
    start: Solution | None = None
    # From the loosest promise to the tightest, each starting from the one before.
    for value in sorted(set(values), reverse=kind != "min_ratio"):
        try:
            promised = replace(arrays, parity=Parity(kind, value))
            repair, start, certificate = _solved(problem, promised, report, start)
        except NumericalError as error:
            raise NumericalError(f"At the value {value:g}: {error.detail}") from None
        points[value] = {"value": value} | describe_point(repair, certificate, model)
    spec = describe_spec(problem)
    summary = {
        "name": problem.spec.get("name"),
        "spec": spec | {"parity": {"kind": kind, "values": values}},
        "points": [points[value] for value in values],
        "warnings": input_warnings(problem),
    }
    return Outcome(summary, b"")


def _solve_coupling(task: Task, report: Reporter, _result_id: str) -> Outcome:
    spec = CouplingSpec.model_validate(task)
    plan, certificate = solve_coupling(
        spec.problem(), method=chosen_solver(spec.solver), progress=report
    )
    summary: dict[str, Any] = {
        "name": spec.name,
        "shape": plan.shape,
        "cost": certificate.cost,
        "objective": certificate.objective,
        "certificate": describe_certificate(certificate),
        "warnings": [],
    }
    return Outcome(summary, pack_plan(plan))


_BODIES: dict[str, Callable[[Task, Reporter, str], Outcome]] = {
    "map": _solve_map,
    "coupling": _solve_coupling,
    "frontier": _trace_frontier,
}
