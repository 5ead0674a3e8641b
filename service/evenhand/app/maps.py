"""Asking for a map or a frontier, and importing a map."""

from typing import Any

from evenhand.app import catalogue, inputs, jobs
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.notices import notice
from evenhand.repair import exchange
from evenhand.repair.map_format import pack_map
from evenhand.repair.posing import pose
from evenhand.repair.report import describe_map
from evenhand.repair.sampling.groups_model import fit_groups
from evenhand.repair.setting_format import write_setting
from evenhand.repair.spec import FrontierSpec, MapInputs, MapSpec, ParitySpec


def request_map(service: Service, spec: MapSpec) -> View:
    task = _posed_task(service, spec)
    return jobs.submit(service, "map", task, _identity(task), _held_by(spec))


def request_frontier(service: Service, spec: FrontierSpec) -> View:
    first = ParitySpec(kind=spec.parity.kind, value=spec.parity.values[0])
    task = _posed_task(service, MapSpec.model_validate(dict(spec) | {"parity": first}))
    task["values"] = spec.parity.values
    return jobs.submit(service, "frontier", task, _identity(task), _held_by(spec))


def import_map(service: Service, document: exchange.MapExport) -> View:
    """It gets no content key: only what was solved here may answer a later request."""
    repair, certificate = exchange.import_map(document, service.settings)
    summary = describe_map(repair, certificate, fit_groups(repair.setting))
    summary["imported"] = True
    if not certificate.duality_gap <= 1e-5 * max(1, abs(certificate.objective)):
        detail = "The map keeps its promise, but is not shown to do so with the least change."
        summary["warnings"].append(notice("not-shown-optimal", detail))
    return catalogue.store(service, "map", summary, pack_map(repair))


def _posed_task(service: Service, spec: MapSpec) -> dict[str, Any]:
    setting = pose(
        spec,
        inputs.load_population(service, spec.population_id, "/population_id"),
        inputs.load_batches(service, spec.batch_ids, "/batch_ids"),
        inputs.load_batches(service, spec.target.batch_ids or [], "/target/batch_ids"),
        service.settings,
    )
    return write_setting(setting)


def _identity(task: dict[str, Any]) -> dict[str, Any]:
    """What decides the result: the task without its names and ids."""
    incidental = ("name", "population_id", "batch_ids")
    spec = {field: value for field, value in task["spec"].items() if field not in incidental}
    target = spec["target"]["kind"], spec["target"].get("order", 1)
    return task | {"spec": spec | {"target": target}, "warnings": None}


def _held_by(spec: MapInputs) -> list[str]:
    return [spec.population_id, *spec.batch_ids, *(spec.target.batch_ids or [])]
