"""Asking for a map."""

from typing import Any

from evenhand.app import inputs, jobs
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.repair.posing import pose
from evenhand.repair.setting_format import write_setting
from evenhand.repair.spec import MapInputs, MapSpec


def request_map(service: Service, spec: MapSpec) -> View:
    task = posed_task(service, spec)
    return jobs.submit(service, "map", task, identity(task), held_by(spec))


def posed_task(service: Service, spec: MapSpec) -> dict[str, Any]:
    setting = pose(
        spec,
        inputs.load_population(service, spec.population_id, "/population_id"),
        inputs.load_batches(service, spec.batch_ids, "/batch_ids"),
        inputs.load_batches(service, spec.target.batch_ids or [], "/target/batch_ids"),
        service.settings,
    )
    return write_setting(setting)


def identity(task: dict[str, Any]) -> dict[str, Any]:
    """What decides the result: the task without its names and ids."""
    incidental = ("name", "population_id", "batch_ids")
    spec = {field: value for field, value in task["spec"].items() if field not in incidental}
    return task | {"spec": spec | {"target": spec["target"]["kind"]}, "warnings": None}


def held_by(spec: MapInputs) -> list[str]:
    return [spec.population_id, *spec.batch_ids, *(spec.target.batch_ids or [])]
