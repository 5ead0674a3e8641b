"""Asking for a map or a frontier, and importing or loading a map."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from sqlalchemy.exc import IntegrityError

from evenhand.app import catalogue, inputs, jobs
from evenhand.app.catalogue import NewFitted, View
from evenhand.app.service import Service
from evenhand.core.errors import NotFoundError, UnavailableError
from evenhand.core.notices import restored
from evenhand.fitting.maps import importing
from evenhand.fitting.maps.building import build_problem
from evenhand.fitting.maps.origin import describe_origin, with_replaced_share
from evenhand.fitting.maps.report import describe_spec
from evenhand.fitting.maps.spec import FrontierSpec, MapInputs, MapSpec, ParitySpec
from evenhand.serving.map_format import map_checksum, pack_map, unpack_map, write_problem
from evenhand.serving.maps import FittedMap
from evenhand.serving.projection import Projector
from evenhand.store import resources
from evenhand.store.models import new_id

_SHARED_DIGITS = 40


def request_map(service: Service, spec: MapSpec) -> View:
    task = _task(service, spec)
    key, solved_as = _content_keys("map", task)
    _copy_earlier_solution(service, task, key, solved_as)
    job = jobs.submit(service, "map", task, key, _held_by(spec))
    return job | {"warnings": restored(task["warnings"])}


def request_frontier(service: Service, spec: FrontierSpec) -> View:
    first = ParitySpec(kind=spec.parity.kind, value=spec.parity.values[0])
    task = _task(service, MapSpec.model_validate(dict(spec) | {"parity": first}))
    task["values"] = spec.parity.values
    del task["origin"]
    job = jobs.submit(service, "frontier", task, _content_keys("frontier", task)[0], _held_by(spec))
    return job | {"warnings": restored(task["warnings"])}


def import_map(service: Service, export: importing.MapExport) -> View:
    """It gets no content key: only what was solved here may answer a later request."""
    repair, summary = importing.import_map(export, service.settings)
    return _store(service, repair, summary)


def _store(service: Service, repair: FittedMap, summary: View, key: str | None = None) -> View:
    new = NewFitted("map", summary, pack_map(repair), map_checksum(repair), repair.id, key)
    return catalogue.store_fitted(service, new)


def load_projector(service: Service, reference: str) -> tuple[str, Projector]:
    """A map's id and the map itself, for what only a map has."""
    loaded = service.registry.get("map", reference)
    return loaded.id, cast(Projector, loaded.fitted)


def show_map(service: Service, reference: str) -> View:
    return _up_to_date(service, catalogue.show(service, "map", reference))


def list_maps(service: Service, limit: int, cursor: str | None) -> View:
    found = catalogue.listing(service, "map", limit, cursor)
    return found | {"items": [_up_to_date(service, view) for view in found["items"]]}


def _up_to_date(service: Service, view: View) -> View:
    """A map from release 0.1 gains the newer figures when it is first shown."""
    if "reversal" in view["report"]:
        return view
    summary = {name: value for name, value in view.items() if name not in ("id", "created_at")}
    summary = importing.redescribed(
        summary, unpack_map(catalogue.content_of(service, "map", view["id"]))
    )
    # It is only worked out again next time, if the database takes no writes now.
    with suppress(UnavailableError), service.database.writing() as session:
        resources.redescribe(session, view["id"], summary)
    return view | summary


def _task(service: Service, spec: MapSpec) -> dict[str, Any]:
    population = inputs.load_population(service, spec.population_id, "/population_id")
    batches = inputs.load_batches(service, spec.batch_ids, "/batch_ids")
    targets = inputs.load_batches(service, spec.target.batch_ids or [], "/target/batch_ids")
    problem = build_problem(spec, population, batches, targets, service.settings)
    return write_problem(problem) | {"origin": describe_origin(problem, population, batches)}


def _content_keys(kind: str, task: dict[str, Any]) -> tuple[str, str]:
    """The key of a result, and the start that it shares with every result of the same weights.

    Names and ids decide nothing. Warnings and file names decide only what is said of the result.
    """
    incidental = ("name", "population_id", "batch_ids")
    spec = {field: value for field, value in task["spec"].items() if field not in incidental}
    target = spec["target"]["kind"], spec["target"].get("order", 1)
    solved = {name: part for name, part in task.items() if name != "origin"}
    key = jobs.content_key(kind, solved | {"spec": spec | {"target": target}, "warnings": None})
    origin = task.get("origin", {})
    said = [task["warnings"], origin.get("population_files"), origin.get("batch_files")]
    start = key[:_SHARED_DIGITS]
    return start + jobs.content_key(kind, said)[_SHARED_DIGITS:] if any(said) else key, start


def _copy_earlier_solution(service: Service, task: dict[str, Any], key: str, start: str) -> None:
    """If only the warnings or the files are new, the earlier weights serve under this request's."""
    with service.database.reading() as session:
        if resources.with_content_key(session, key) or not (
            earlier := resources.with_key_start(session, start)
        ):
            return
    with suppress(NotFoundError, IntegrityError):  # deleted, or copied by another, this instant
        summary = _up_to_date(service, catalogue.view(earlier))
        solved = unpack_map(catalogue.content_of(service, "map", earlier.id))
        notices = restored(task["warnings"])
        problem = replace(solved.problem, spec=task["spec"], notices=tuple(notices))
        repair = replace(solved, problem=problem, id=new_id("map"))
        derived = [found for found in summary["warnings"] if found not in solved.problem.notices]
        of_request = {
            "name": task["spec"].get("name"),
            "spec": describe_spec(repair.problem),
            "origin": with_replaced_share(task["origin"], repair),
            "warnings": [*notices, *derived],
        }
        del summary["id"], summary["created_at"]
        _store(service, repair, summary | of_request, key)


def _held_by(spec: MapInputs) -> list[str]:
    return [spec.population_id, *spec.batch_ids, *(spec.target.batch_ids or [])]
