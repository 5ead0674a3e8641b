"""Auditing labelled records. Nothing is stored."""

import math

from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.errors import InvalidInputError
from evenhand.notices import Notice, notice
from evenhand.repair.audit.distances import tv_figures
from evenhand.repair.audit.people import AuditFields, AuditSpec, read_outcomes, read_people
from evenhand.repair.audit.rates import f1_figures, selection_figures
from evenhand.repair.columns import read_column, read_weights
from evenhand.repair.records import Record, limit_records
from evenhand.tables.options import ReadOptions
from evenhand.tables.reading import open_table
from evenhand.tables.spool import File

_FIGURES = (
    "selection_rates",
    "selection_rates_interval",
    "disparate_impact",
    "disparate_impact_interval",
    "pairs",
    "f1",
    "tv",
)


def audit_file(service: Service, file: File, reading: ReadOptions, fields: AuditFields) -> View:
    hot = service.hot_maps.get(fields.map_id) if fields.map_id else None
    named = [fields.group, fields.prediction, fields.label, fields.weight]
    wanted = [*filter(None, named), *(hot.projector.names if hot else [])]
    notices: list[Notice] = []
    records: list[Record] = []
    with open_table(file, reading, wanted, service.settings, notices) as source:
        wanted += ["_status"] if "_status" in source.columns else []
        for chunk in source.chunks():
            limit_records(len(records) + len(chunk), service.settings)
            columns = {name: chunk.text(source.column(name)).to_list() for name in wanted}
            # Numbers are read here, where the file's own decimal mark and rows are known.
            for feature in hot.projector.features if hot else ():
                found = read_column(feature, source, chunk, source.column(feature.name)).numbers
                pairs = zip(found.tolist(), columns[feature.name], strict=True)
                columns[feature.name] = [text if math.isnan(x) else x for x, text in pairs]
            if fields.weight:
                weights = read_weights(source, chunk, source.column(fields.weight))
                columns[fields.weight] = weights.tolist()
            rows = zip(*columns.values(), strict=True)
            records += [dict(zip(columns, row, strict=True)) for row in rows]
    given = {name: getattr(fields, name) for name in AuditFields.model_fields}
    figures = audit(service, AuditSpec.model_construct(records=records, **given))
    return figures | {"warnings": notices + figures["warnings"]}


def audit(service: Service, spec: AuditSpec) -> View:
    limit_records(len(spec.records), service.settings)
    if spec.prediction is None and spec.map_id is None:
        raise InvalidInputError("There is nothing to audit. Give `prediction`, `map_id` or both.")
    hot = service.hot_maps.get(spec.map_id) if spec.map_id else None
    notices: list[Notice] = []
    people = read_people(spec, service.settings, notices)
    figures: View = dict.fromkeys(_FIGURES)
    if spec.prediction:
        selected = read_outcomes(spec, spec.prediction, "prediction", notices)
        figures |= selection_figures(people, selected, notices)
        if spec.label:
            truth = read_outcomes(spec, spec.label, "label", notices)
            figures["f1"] = f1_figures(people, selected, truth, notices)
    elif spec.label:
        notices.append(notice("undefined", "F1 needs `prediction` as well as `label`."))
    if hot:
        if "_status" in spec.records[0]:
            detail = (
                "These records have `_status`, so they seem to be repaired already: `before` is "
                "then their gap as they are, and `after` that of repairing them twice."
            )
            notices.append(notice("already-repaired", detail))
        figures["tv"] = tv_figures(people, spec.records, hot.projector, notices)
    sizes = dict(zip(people.names, people.sum_by_group(people.weights).tolist(), strict=True))
    return {"map_id": hot and hot.id, "group_sizes": sizes, **figures, "warnings": notices}
