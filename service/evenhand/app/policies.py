"""Fitting, importing and loading policies. Their records are never stored."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from evenhand.app import catalogue, inputs
from evenhand.app.catalogue import NewFitted, View
from evenhand.app.fit_memory import FitMemory
from evenhand.app.service import Service
from evenhand.core.columns import Columns
from evenhand.core.gathered_columns import GatheredColumns
from evenhand.core.notices import Notice, notice
from evenhand.core.people.field_values import fields_named
from evenhand.core.people.reader import count_fields
from evenhand.core.records import Record, limit_records
from evenhand.core.schema import as_list
from evenhand.core.values import fold
from evenhand.fitting.policies.inputs import blamed_on, read_people_inputs, read_table_inputs
from evenhand.fitting.policies.schema import PolicyExport, check_description
from evenhand.fitting.policies.spec import PolicyRequest, PolicySpec, check_spec
from evenhand.jobs.parcel import Parcel
from evenhand.population.building import check_groups, limit_features
from evenhand.serving.deciding import Decider
from evenhand.serving.policies import Policy
from evenhand.serving.policy_format import (
    export_checksum,
    pack_policy,
    read_policy_export,
    unpack_policy,
)
from evenhand.sql.options import QueryOptions
from evenhand.store.models import new_id
from evenhand.tables.files import File
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.packed_columns import PackedColumns

_NOT_CERTIFIED_AGAIN = (
    "A policy cannot be certified again without its records, which are never kept. Its report and "
    "certificate are as the imported file states them."
)


def fit_from_records(service: Service, request: PolicyRequest) -> View:
    spec = request.without_records()
    check_spec(spec, has_records=request.records is not None)
    survey = request.survey.records if request.survey else None
    for records in (survey, request.records):
        limit_records(len(records or ()), service.settings.max_records)
    return _fit(service, _read_records(service, spec, survey, request.records))


def fit_from_files(
    service: Service,
    spec: PolicySpec,
    survey: File | None,
    records: File | None,
    reading: ReadOptions,
) -> View:
    check_spec(spec, has_records=records is not None)
    return _fit(service, _read_files(service, spec, survey, records, reading))


def _read_records(
    service: Service, spec: PolicySpec, survey: list[Record] | None, records: list[Record] | None
) -> Parcel:
    """The tables and the arrays end with this call, so that only the parcel holds the people."""
    memory = FitMemory(service.settings)
    memory.add_to_tables(memory.body_bytes)  # the gathered columns are a copy
    people, others = (GatheredColumns(rows) if rows else None for rows in (survey, records))
    return _read(service, spec, people, others, [], memory)


def _read_files(
    service: Service,
    spec: PolicySpec,
    survey: File | None,
    records: File | None,
    reading: ReadOptions,
) -> Parcel:
    """As `_read_records`."""
    memory = FitMemory(service.settings)
    notices: list[Notice] = []

    def read(
        part: str, file: File | None, named: Sequence[str], kept: Sequence[str] | None
    ) -> Columns | None:
        if file is None:
            return None
        with blamed_on(part), open_table(file, reading, named, service.settings, notices) as source:
            kept = kept and [
                *kept,
                *count_fields(source.columns),
                *fields_named(spec.where, source.columns),
            ]
            table = PackedColumns(source, kept or source.columns)
            for chunk in source.chunks():
                limit_records(len(table) + len(chunk), service.settings.max_records)
                before = table.memory
                table.add(chunk)
                memory.add_to_tables(table.memory - before)
            return table

    named = [spec.score, *(spec.features or ()), *(spec.group_probabilities or {}).values()]
    group = as_list(spec.survey.group) if spec.survey else []
    surveyed = read("survey", survey, [*named, *group], None)
    kept = spec.features and [*named, *filter(None, [spec.label, spec.records_weight])]
    recorded = read("records", records, named, kept)
    return _read(service, spec, surveyed, recorded, notices, memory)


def _read(
    service: Service,
    spec: PolicySpec,
    survey: Columns | None,
    records: Columns | None,
    notices: list[Notice],
    memory: FitMemory,
) -> Parcel:
    make_room = memory.prepare_to_read
    if spec.population_id is None:
        given = read_people_inputs(spec, survey, records, service.settings, notices, make_room)
    else:
        assert records is not None
        population = inputs.load_population(service, spec.population_id, "/population_id")
        given = read_table_inputs(spec, population, records, notices, make_room)
    return memory.parcel_of(given)


def _fit(service: Service, given: Parcel) -> View:
    policy = replace(unpack_policy(service.policy_fitter.fit(given)), id=new_id("policy"))
    return _store(service, policy, imported=False)


def import_policy(service: Service, export: PolicyExport) -> View:
    policy = read_policy_export(export.model_dump(exclude_unset=True))
    check_description(policy.description)
    limit_features(len(policy.rule.model.feature_names), service.settings)
    check_groups(policy.rule.groups, service.settings)
    return _store(service, policy, imported=True)


def _store(service: Service, policy: Policy, *, imported: bool) -> View:
    summary = _summary(policy, imported=imported)
    new = NewFitted("policy", summary, pack_policy(policy), export_checksum(policy), policy.id)
    return catalogue.store_fitted(service, new)


def load_policy(service: Service, reference: str) -> tuple[str, Decider]:
    """A policy's id and the policy itself, for what only a policy has."""
    loaded = service.registry.get("policy", reference)
    return loaded.id, cast(Decider, loaded.fitted)


def as_sql(service: Service, reference: str, options: QueryOptions) -> str:
    # sqlglot is slow to load, and most processes never need it.
    from evenhand.sql.policies import policy_query

    policy_id, decider = load_policy(service, reference)
    return policy_query(decider.policy, policy_id, options)


def _summary(policy: Policy, *, imported: bool) -> View:
    more = [notice("not-certified-again", _NOT_CERTIFIED_AGAIN)] if imported else []
    description = policy.description
    return {
        "name": description.spec.get("name"),
        "imported": imported,
        "spec": {field: value for field, value in description.spec.items() if field != "name"},
        "groups": sorted(policy.rule.groups, key=fold),
        "report": description.report,
        "certificate": description.certificate,
        "warnings": [*description.warnings, *more],
    }
