"""Auditing labelled records. Nothing is stored."""

from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.errors import InvalidInputError
from evenhand.notices import Notice, notice
from evenhand.repair.audit.distances import tv_figures
from evenhand.repair.audit.people import AuditSpec, read_outcomes, read_people
from evenhand.repair.audit.rates import f1_figures, selection_figures
from evenhand.repair.records import limit_records

_FIGURES = (
    "selection_rates",
    "selection_rates_interval",
    "disparate_impact",
    "disparate_impact_interval",
    "pairs",
    "f1",
    "tv",
)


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
        figures["tv"] = tv_figures(people, spec.records, hot.projector, notices)
    sizes = dict(zip(people.names, people.sum_by_group(people.weights).tolist(), strict=True))
    return {"map_id": hot and hot.id, "group_sizes": sizes, **figures, "warnings": notices}
