"""Creating and loading populations and batches."""

from collections.abc import Sequence

from pydantic_core import from_json, to_json

from evenhand.app import catalogue
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.errors import NotFoundError
from evenhand.notices import Notice
from evenhand.repair.batch import Batch, BatchCounter, count_records
from evenhand.repair.population import Population
from evenhand.repair.population_building import build_population
from evenhand.repair.records import Record, limit_records
from evenhand.repair.spec import PopulationSpec


def create_population(service: Service, spec: PopulationSpec) -> View:
    notices: list[Notice] = []
    population = build_population(spec, service.settings, notices)
    return store_population(service, population, spec.name, notices)


def store_population(
    service: Service, population: Population, name: str | None, notices: list[Notice]
) -> View:
    groups, shares = population.groups, population.group_shares
    summary = {
        "name": name,
        "groups": groups,
        "features": [feature.describe() for feature in population.features],
        "group_shares": shares and dict(zip(groups, population.mixture.tolist(), strict=True)),
        "sampled": population.sampled,
        "cell_count": sum(len(table.cells) for table in population.tables),
        "feature_tv": population.feature_tv(),
        "warnings": notices,
    }
    return catalogue.store(service, "population", summary, to_json(population.to_document()))


def show_population(service: Service, population_id: str) -> View:
    """With its tables, in the form in which they could be posted again."""
    summary = catalogue.show(service, "population", population_id)
    return summary | {"tables": load_population(service, population_id).describe_tables()}


def load_population(service: Service, population_id: str, pointer: str | None = None) -> Population:
    return Population.from_document(_document(service, "population", population_id, pointer))


def create_batch(
    service: Service,
    population_id: str,
    records: Sequence[Record],
    weight: str | None = None,
    name: str | None = None,
) -> View:
    limit_records(len(records), service.settings)
    features = load_population(service, population_id, "/population_id").features
    notices: list[Notice] = []
    counter = count_records(features, records, weight, service.settings, notices)
    return store_batch(service, population_id, counter, name, notices)


def store_batch(
    service: Service,
    population_id: str,
    counter: BatchCounter,
    name: str | None,
    notices: list[Notice],
) -> View:
    batch = counter.finish(notices)
    summary = {
        "name": name,
        "population_id": population_id,
        "rows": batch.rows,
        "skipped_rows": counter.tally["skipped"],
        "features": [feature.name for feature in batch.features],
        "warnings": notices,
    }
    return catalogue.store(service, "batch", summary, to_json(batch.to_document()))


def load_batches(service: Service, batch_ids: Sequence[str], pointer: str) -> list[Batch]:
    return [
        Batch.from_document(_document(service, "batch", batch_id, f"{pointer}/{place}"))
        for place, batch_id in enumerate(batch_ids)
    ]


def _document(service: Service, kind: str, resource_id: str, pointer: str | None) -> View:
    try:
        document: View = from_json(catalogue.content_of(service, kind, resource_id))
    except NotFoundError as error:
        raise NotFoundError(error.detail, pointer) from None
    return document
