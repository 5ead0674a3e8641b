"""Job bodies. Only the child process imports this, and with it the solver."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pydantic_core import from_json

from evenhand.app.outcome import Outcome
from evenhand.errors import LimitError, NumericalError
from evenhand.repair.barycentre import barycentre
from evenhand.repair.couplings import CouplingSpec, pack_plan
from evenhand.repair.map_format import pack_map
from evenhand.repair.report import (
    describe_certificate,
    describe_map,
    describe_point,
    input_warnings,
)
from evenhand.repair.sampling.groups_model import GroupsModel, fit_groups
from evenhand.repair.sampling.interactions import interaction_variants
from evenhand.repair.setting import RepairMap, Setting
from evenhand.repair.setting_format import SettingDocument, read_setting
from evenhand.repair.spec import chosen_solver
from evenhand.transport import Parity, Progress, Solution
from evenhand.transport.couple import solve_coupling
from evenhand.transport.solve import solve

# Postgres sends a value as hex text, and cannot send one of a gigabyte.
_MOST_STORED_BYTES = 500_000_000

Task = dict[str, Any]
Reporter = Callable[[Progress], None]


def run_task(kind: str, task: bytes, publish: Callable[[dict[str, Any]], None]) -> Outcome:
    steps = 0

    def report(progress: Progress) -> None:
        # A job may solve several problems, and its count of steps should not start again.
        nonlocal steps
        steps += 1
        residual = float(progress.residual) if math.isfinite(progress.residual) else None
        publish({"iteration": steps, "residual": residual})

    publish({"iteration": 0, "residual": None})
    outcome = _BODIES[kind](from_json(task), report)
    if len(outcome.content) > _MOST_STORED_BYTES:
        raise LimitError(
            f"The result would take {len(outcome.content):,} bytes, and {_MOST_STORED_BYTES:,} can "
            "be stored. Use fewer cells, or a lower `epsilon`, which leaves fewer weights."
        )
    return outcome


def _completed(task: Task) -> tuple[Setting, GroupsModel | None]:
    """The setting, with the parts that take too long to work out during a request."""
    setting = read_setting(SettingDocument.model_validate(task))
    if setting.spec.target.kind == "barycentre":
        setting = replace(setting, target=barycentre(setting))
    model = fit_groups(setting)
    if model and setting.spec.denoise:
        variants = interaction_variants(setting) if setting.raked else []
        setting = replace(setting, smoothed=(model.smoothed(), *variants))
    return setting, model


def _solve_map(task: Task, report: Reporter) -> Outcome:
    setting, model = _completed(task)
    solution, certificate = solve(
        setting.problem(), method=chosen_solver(setting.spec.solver), progress=report
    )
    repair = RepairMap(setting, solution)
    return Outcome(describe_map(repair, certificate, model), pack_map(repair))


def _trace_frontier(task: Task, report: Reporter) -> Outcome:
    values = task.pop("values")
    setting, model = _completed(task)
    problem, kind = setting.problem(), setting.spec.parity.kind
    points = {}
    start: Solution | None = None
    # From the loosest promise to the tightest, each starting from the one before.
    for value in sorted(set(values), reverse=kind != "min_ratio"):
        try:
            start, certificate = solve(
                replace(problem, parity=Parity(kind, value)),
                method=chosen_solver(setting.spec.solver),
                progress=report,
                start=start,
            )
        except NumericalError as error:
            raise NumericalError(f"At the value {value:g}: {error.detail}") from None
        points[value] = {"value": value} | describe_point(
            RepairMap(setting, start), certificate, model
        )
    spec = setting.spec.model_dump(exclude_none=True, exclude={"name"})
    summary = {
        "name": setting.spec.name,
        "spec": spec | {"parity": {"kind": kind, "values": values}},
        "points": [points[value] for value in values],
        "warnings": input_warnings(setting),
    }
    return Outcome(summary, b"")


def _solve_coupling(task: Task, report: Reporter) -> Outcome:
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


_BODIES: dict[str, Callable[[Task, Reporter], Outcome]] = {
    "map": _solve_map,
    "coupling": _solve_coupling,
    "frontier": _trace_frontier,
}
