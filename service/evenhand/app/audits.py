"""Auditing labelled records. Nothing is stored."""

from evenhand.app.catalogue import View
from evenhand.app.maps import load_projector
from evenhand.app.service import Service
from evenhand.core.columns import Columns, RecordColumns
from evenhand.core.errors import InvalidInputError
from evenhand.core.notices import Notice, notice
from evenhand.core.records import limit_records
from evenhand.evaluation.audit.distances import tv_figures
from evenhand.evaluation.audit.people import AuditFields, AuditSpec, read_outcomes, read_people
from evenhand.evaluation.audit.rates import f1_figures, selection_figures
from evenhand.tables.files import File
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions

_FIGURES = (
    "selection_rates",
    "selection_rates_interval",
    "disparate_impact",
    "disparate_impact_interval",
    "pairs",
    "f1",
    "tv",
)


def audit_records(service: Service, spec: AuditSpec) -> View:
    limit_records(len(spec.records), service.settings.max_records)
    records = RecordColumns(spec.records)
    for option in ("weight", "group", "prediction", "label"):
        if name := getattr(spec, option):
            records.require(name, f"/{option}")
    return _audit(service, records, spec, [])


def audit_file(service: Service, file: File, reading: ReadOptions, fields: AuditFields) -> View:
    features = load_projector(service, fields.map_id)[1].names if fields.map_id else []
    named = [fields.group, fields.prediction, fields.label, fields.weight]
    wanted = [*filter(None, named), *features]
    notices: list[Notice] = []
    with open_table(file, reading, wanted, service.settings, notices) as source:
        records = source.gathered(wanted, service.settings.max_records)
    return _audit(service, records, fields, notices)


def _audit(service: Service, records: Columns, spec: AuditFields, notices: list[Notice]) -> View:
    if spec.prediction is None and spec.map_id is None:
        raise InvalidInputError("There is nothing to audit. Give `prediction`, `map_id` or both.")
    map_id, projector = load_projector(service, spec.map_id) if spec.map_id else (None, None)
    people = read_people(records, spec, service.settings, notices)
    figures: View = dict.fromkeys(_FIGURES)
    if spec.prediction:
        selected = read_outcomes(records, spec.prediction, spec.favourable, notices)
        figures |= selection_figures(people, selected, notices)
        if spec.label:
            truth = read_outcomes(records, spec.label, spec.favourable, notices)
            figures["f1"] = f1_figures(people, selected, truth, notices)
    elif spec.label:
        notices.append(notice("undefined", "F1 needs `prediction` as well as `label`."))
    if projector:
        if "_status" in records.names:
            detail = (
                "These records have `_status`, so they seem to be repaired already: `before` is "
                "then their gap as they are, and `after` that of repairing them twice."
            )
            notices.append(notice("already-repaired", detail))
        figures["tv"] = tv_figures(people, records, projector, notices)
    sizes = dict(zip(people.names, people.sum_by_group(people.weights).tolist(), strict=True))
    return {"map_id": map_id, "group_sizes": sizes, **figures, "warnings": notices}
