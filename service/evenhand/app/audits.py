"""Auditing labelled records. Nothing is stored."""

from typing import NamedTuple

from evenhand.app import catalogue
from evenhand.app.catalogue import View
from evenhand.app.maps import load_projector
from evenhand.app.policies import load_policy
from evenhand.app.service import Service
from evenhand.core.columns import Columns, RecordColumns
from evenhand.core.notices import Notice
from evenhand.core.people.field_values import fields_named
from evenhand.core.people.reader import count_fields
from evenhand.core.records import limit_records
from evenhand.evaluation.audit.figures import audit
from evenhand.evaluation.audit.spec import AuditFields, AuditSpec, check_audit, with_policy
from evenhand.tables.files import File
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions


class Audited(NamedTuple):
    figures: View
    fields: AuditFields
    """As they were asked, with what a policy says of its score and its label."""


def audited_repair(service: Service, audit: Audited) -> View | None:
    """The description of the policy or the map that was audited, if there was one."""
    if policy_id := audit.figures["policy_id"]:
        return catalogue.show(service, "policy", policy_id)
    map_id = audit.figures["map_id"]
    return catalogue.show(service, "map", map_id) if map_id else None


def audit_records(service: Service, spec: AuditSpec) -> Audited:
    limit_records(len(spec.records), service.settings.max_records)
    records = RecordColumns(spec.records)
    for option, name in spec.named():
        records.require(name, f"/{option}")
    return _Audit(service, spec).of(records, [])


def audit_file(service: Service, file: File, reading: ReadOptions, fields: AuditFields) -> Audited:
    asked, notices = _Audit(service, fields), list[Notice]()
    with open_table(file, reading, asked.wanted, service.settings, notices) as source:
        others = [*count_fields(source.columns), *fields_named(fields.where, source.columns)]
        records = source.gathered([*asked.wanted, *others], service.settings.max_records)
    return asked.of(records, notices)


class _Audit:
    def __init__(self, service: Service, fields: AuditFields) -> None:
        check_audit(fields)
        self._fields, self._limits = fields, service.settings
        self.wanted = [name for _, name in fields.named()]
        self._map_id = self._policy_id = self._projector = self._decider = None
        if fields.map_id:
            self._map_id, self._projector = load_projector(service, fields.map_id)
            self.wanted += self._projector.feature_names
        if fields.policy_id:
            self._policy_id, self._decider = load_policy(service, fields.policy_id)
            self._fields = with_policy(fields, self._decider.policy.description.spec)
            self.wanted += [self._decider.score, *self._decider.rule.model.feature_names]

    def of(self, records: Columns, notices: list[Notice]) -> Audited:
        figures = audit(
            records, self._fields, self._projector, self._decider, self._limits, notices
        )
        ids = {"map_id": self._map_id, "policy_id": self._policy_id}
        return Audited({**ids, **figures, "warnings": notices}, self._fields)
