"""Creating and loading populations and batches."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from pydantic_core import from_json, to_json

from evenhand.app import catalogue
from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.cancellation import checkpoint
from evenhand.core.columns import Columns, RecordColumns
from evenhand.core.errors import InvalidInputError, NotFoundError
from evenhand.core.features import Feature
from evenhand.core.notices import Notice
from evenhand.core.records import Record, limit_records
from evenhand.population.batch import Batch, BatchCounter, features_present
from evenhand.population.binning import unbinned_warnings
from evenhand.population.building import build_population
from evenhand.population.model import Population
from evenhand.population.options import LayoutOptions
from evenhand.population.spec import BatchFields, PopulationSpec
from evenhand.population.suggestions import Suggester
from evenhand.population.upload import NamedFile, UploadReader
from evenhand.tables.files import File
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions


def create_population(service: Service, spec: PopulationSpec) -> View:
    notices: list[Notice] = []
    population = build_population(spec, service.settings, notices)
    return _store_population(service, population, spec.name, notices)


def upload_population(service: Service, files: Sequence[NamedFile], options: LayoutOptions) -> View:
    notices: list[Notice] = []
    reader = UploadReader(files, service.settings)
    try:
        population = reader.read(options, notices)
    except InvalidInputError as error:
        error.suggestions = Suggester(reader).for_refusal(options, error)
        raise
    return _store_population(service, population, options.name, notices)


def _store_population(
    service: Service, population: Population, name: str | None, notices: list[Notice]
) -> View:
    groups, shares = population.groups, population.group_shares
    notices += unbinned_warnings(
        population.features, (np.arange(len(f.outputs)) for f in population.features)
    )
    summary = {
        "name": name,
        "groups": groups,
        "features": [feature.describe() for feature in population.features],
        "group_shares": shares and dict(zip(groups, population.mixture.tolist(), strict=True)),
        "sampled": population.sampled,
        "files": population.files,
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


def create_batch(service: Service, records: Sequence[Record], fields: BatchFields) -> View:
    limit_records(len(records), service.settings.max_records)
    features = load_population(service, fields.population_id, "/population_id").features
    block = RecordColumns(records)
    if fields.weight is not None:
        block.require(fields.weight, "/weight")
    return _store_batch(service, fields, features, block.names, [block], None, [])


def upload_batch(
    service: Service,
    file: File,
    reading: ReadOptions,
    fields: BatchFields,
    file_name: str | None = None,
) -> View:
    features = load_population(service, fields.population_id).features
    notices: list[Notice] = []
    with open_table(file, reading, [f.name for f in features], service.settings, notices) as source:
        return _store_batch(
            service, fields, features, source.columns, source.blocks(), file_name, notices
        )


def _store_batch(
    service: Service,
    fields: BatchFields,
    features: Sequence[Feature],
    columns: Collection[str],
    blocks: Iterable[Columns],
    file_name: str | None,
    notices: list[Notice],
) -> View:
    present = features_present(features, columns, notices)
    counter = BatchCounter(present, service.settings, pass_invalid=fields.on_invalid == "pass")
    for block in blocks:
        checkpoint()
        counter.add(block, fields.weight)
    batch = counter.finish(notices, file_name)
    summary = {
        "name": fields.name,
        "population_id": fields.population_id,
        "rows": batch.rows,
        "skipped_rows": batch.skipped,
        "features": [feature.name for feature in batch.features],
        "file": file_name,
        "warnings": notices,
    }
    return catalogue.store(service, "batch", summary, to_json(batch.to_document()))


def load_batches(service: Service, batch_ids: Sequence[str], pointer: str) -> list[Batch]:
    batches = []
    for place, batch_id in enumerate(batch_ids):
        document = _document(service, "batch", batch_id, f"{pointer}/{place}")
        if "skipped" not in document:  # release 0.1 kept it only in the description
            document["skipped"] = catalogue.show(service, "batch", batch_id)["skipped_rows"]
        batches.append(Batch.from_document(document))
    return batches


def _document(service: Service, kind: str, resource_id: str, pointer: str | None) -> View:
    try:
        document: View = from_json(catalogue.content_of(service, kind, resource_id))
    except NotFoundError as error:
        raise NotFoundError(error.detail, pointer) from None
    return document
