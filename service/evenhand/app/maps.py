"""Asking for a map or a frontier, and importing or loading a map."""

from typing import Any, cast

from evenhand.app import catalogue, inputs, jobs
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.fitting.maps import importing
from evenhand.fitting.maps.building import build_problem
from evenhand.fitting.maps.spec import FrontierSpec, MapInputs, MapSpec, ParitySpec
from evenhand.serving.map_format import pack_map, write_problem
from evenhand.serving.projection import Projector


def request_map(service: Service, spec: MapSpec) -> View:
    task = _task(service, spec)
    return jobs.submit(service, "map", task, _identity(task), _held_by(spec))


def request_frontier(service: Service, spec: FrontierSpec) -> View:
    first = ParitySpec(kind=spec.parity.kind, value=spec.parity.values[0])
    task = _task(service, MapSpec.model_validate(dict(spec) | {"parity": first}))
    task["values"] = spec.parity.values
    return jobs.submit(service, "frontier", task, _identity(task), _held_by(spec))


def import_map(service: Service, export: importing.MapExport) -> View:
    """It gets no content key: only what was solved here may answer a later request."""
    repair, summary = importing.import_map(export, service.settings)
    return catalogue.store(service, "map", summary, pack_map(repair))


def load_projector(service: Service, reference: str) -> tuple[str, Projector]:
    """A map's id and the map itself, for what only a map has."""
    loaded = service.registry.get("map", reference)
    return loaded.id, cast(Projector, loaded.fitted)


def _task(service: Service, spec: MapSpec) -> dict[str, Any]:
    problem = build_problem(
        spec,
        inputs.load_population(service, spec.population_id, "/population_id"),
        inputs.load_batches(service, spec.batch_ids, "/batch_ids"),
        inputs.load_batches(service, spec.target.batch_ids or [], "/target/batch_ids"),
        service.settings,
    )
    return write_problem(problem)


def _identity(task: dict[str, Any]) -> dict[str, Any]:
    """What decides the result: the task without its names and ids."""
    incidental = ("name", "population_id", "batch_ids")
    spec = {field: value for field, value in task["spec"].items() if field not in incidental}
    target = spec["target"]["kind"], spec["target"].get("order", 1)
    return task | {"spec": spec | {"target": target}, "warnings": None}


def _held_by(spec: MapInputs) -> list[str]:
    return [spec.population_id, *spec.batch_ids, *(spec.target.batch_ids or [])]
