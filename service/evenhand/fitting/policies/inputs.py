"""Reading a policy's survey and records."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evenhand.core.arrays import BoolArray, IntArray
from evenhand.core.columns import (
    Columns,
)
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.features import Bins, Points
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, explained_by, notice
from evenhand.core.people.field_values import by_known_field
from evenhand.core.people.groups import Groups
from evenhand.core.people.missing import MissingValues, advising_missing
from evenhand.core.people.privacy import FEWEST_PEOPLE
from evenhand.core.people.probabilities import (
    POINTER,
    GroupProbabilities,
    read_known_groups,
    read_probabilities,
)
from evenhand.core.people.reader import (
    PeopleReader,
)
from evenhand.core.schema import as_list
from evenhand.core.values import (
    find_name,
    fold,
    require_name,
)
from evenhand.evaluation.probabilities import cautions
from evenhand.evaluation.probabilities.linear import LinearModel
from evenhand.fitting.policies.features import (
    features_expected,
    named_features,
    read_alike,
    read_features,
    reserved_fields,
    unused_fields,
)
from evenhand.fitting.policies.people import (
    PolicyInputs,
    ScoredPeople,
    SurveyedPeople,
    Values,
    taken,
)
from evenhand.fitting.policies.sizes import FitSize, size_before_reading
from evenhand.fitting.policies.spec import CONFIDENCE_NEEDS_SURVEY, EVEN_ODDS, PolicySpec
from evenhand.population.batch import features_present
from evenhand.population.model import Population
from evenhand.serving.fitted import Coded
from evenhand.serving.group_model import read_codes

_FEWEST_RECORDS = 30

# It is called before any array is made, and may wait or refuse.
MakeRoom = Callable[[FitSize], None]


def read_people_inputs(
    spec: PolicySpec,
    survey_table: Columns | None,
    records_table: Columns | None,
    limits: Limits,
    notices: list[Notice],
    make_room: MakeRoom = lambda size: None,
) -> PolicyInputs:
    """With a survey, or probabilities, or both."""
    spec, readers = _readers(spec, {"survey": survey_table, "records": records_table}, notices)
    expected = min(features_expected(spec, list(readers.values())), limits.max_features)
    make_room(size_before_reading(spec, readers, expected))
    parts: dict[str, _Part] = {}
    features = None
    for name, reader in readers.items():
        with blamed_on(name), _in_the(name, reader):
            for field in _fields_required(spec, name):
                require_name(field, reader.names, "field")
            if features is None:
                features = read_features(spec, reader, readers.get("records"), limits, notices)
            else:
                features = read_alike(reader, features)
            parts[name] = _read_part(spec, name, reader, features)
    _require_label(spec, *readers.values())

    if spec.group_probabilities:
        inputs = _with_probabilities(spec, parts, limits)
    else:
        with blamed_on("survey"), explained_by(readers["survey"].notices):
            surveyed = _surveyed(spec, parts["survey"], limits)
        inputs = PolicyInputs(spec, surveyed, None, _records(parts.get("records")), [])
    for reader in readers.values():
        notices += reader.notices
    return replace(inputs, notices=[*notices, *inputs.notices])


def read_table_inputs(
    spec: PolicySpec,
    population: Population,
    table: Columns,
    notices: list[Notice],
    make_room: MakeRoom = lambda size: None,
) -> PolicyInputs:
    spec, readers = _readers(spec, {"records": table}, notices)
    records = readers["records"]
    known = {feature.name: feature for feature in population.features}
    reserved = reserved_fields(spec)
    names = named_features(spec, known, reserved)
    usable = [known[name] for name in names or known if fold(name) not in reserved]
    if not usable:
        raise InvalidInputError(
            "The population has no feature but the score, and a policy needs others from which to "
            "estimate the group. To repair the score itself, make a map.",
            "/population_id",
        )
    features: dict[str, Values] = {}
    with blamed_on("records"):
        present = usable if names else features_present(usable, records.names, notices)
        make_room(size_before_reading(spec, readers, len(present)))
        for feature in present:
            if isinstance(feature, Points):
                features[feature.name] = records.feature(feature.name)
            else:
                shown = feature.output_labels if isinstance(feature, Bins) else feature.levels
                features[feature.name] = Coded(shown, read_codes(feature, records))
        part = _read_part(spec, "records", records, features)
    scored = _records(part)
    _require_label(spec, records)
    return PolicyInputs(spec, None, population, scored, [*notices, *records.notices])


def _readers(
    spec: PolicySpec, tables: Mapping[str, Columns | None], notices: list[Notice]
) -> tuple[PolicySpec, dict[str, PeopleReader]]:
    """Also the spec, with the fields of `missing` and `where` spelt as the tables have them."""
    given = {part: table for part, table in tables.items() if table is not None}
    names = {fold(name): name for table in given.values() for name in table.names}.values()
    missing = by_known_field("missing", spec.missing or {}, names)
    where = by_known_field("where", spec.where or {}, names)
    readers = {}
    for part, table in given.items():
        held = {name: values for name, values in where.items() if find_name(name, table.names)}
        if lacking := [name for name in where if name not in held]:
            detail = (
                f"There is no {listed(lacking)} in the {part}, so `where` left nobody out by it."
            )
            notices.append(notice("where-not-applied", detail))
        with blamed_on(part):
            readers[part] = PeopleReader(table, MissingValues(missing), held, [])
    return spec.model_copy(update={"missing": missing or None, "where": where or None}), readers


@contextmanager
def _in_the(part: str, reader: PeopleReader) -> Iterator[None]:
    """Likewise for warnings of values, and so that a refusal mentions any that is serious."""
    with explained_by(reader.notices):
        yield
    for warning in reader.notices:
        if warning["code"] in ("suspect-values", "rows-look-like-cells", "read-as-percentages"):
            warning["detail"] = _about(part, warning["detail"])


def _about(part: str, detail: str) -> str:
    return f"In the {part}: {detail[:1].lower()}{detail[1:]}"


@contextmanager
def blamed_on(part: str) -> Iterator[None]:
    """With two sets of people in one request, a refusal has to say which one it is about."""
    try:
        yield
    except InvalidInputError as error:
        within = error.pointer or ""
        error.pointer = f"/survey{within}" if part == "survey" else within or "/records"
        error.detail = _about(part, error.detail)
        raise


def _require_label(spec: PolicySpec, *tables: Columns | None) -> None:
    if spec.label:
        known = {fold(name): name for table in tables if table is not None for name in table.names}
        require_name(spec.label, known.values(), "field", "/label")


def _fields_required(spec: PolicySpec, part: str) -> list[str]:
    if part != "survey" or spec.survey is None:
        return []
    return list(filter(None, [spec.score, spec.survey.weight, *as_list(spec.survey.group)]))


class _Part(NamedTuple):
    """The survey or the records, with every row. One that does not count has no weight."""

    name: str
    reader: PeopleReader
    people: ScoredPeople
    probabilities: GroupProbabilities | None
    features: dict[str, Values]
    """The very ones of `people`."""


def _read_part(
    spec: PolicySpec, name: str, table: PeopleReader, features: dict[str, Values]
) -> _Part:
    weight, option = spec.records_weight, "records_weight"
    if name == "survey":
        assert spec.survey is not None
        weight, option = spec.survey.weight, "weight"
    weights = table.weights(weight)
    if not weight:
        table.check_for_counts(unused_fields(spec, table.names), option)
    # A survey's own count of those without a group includes these.
    if name == "records" or spec.group_probabilities:
        _note_left_out(table, name, "weight", weights == 0)
    scores = table.scores(spec.score, spec.cut_offs or (), spec.sign)
    labels = None
    if spec.label and find_name(spec.label, table.names) is not None:
        labels = table.outcomes(spec.label, spec.favourable)
    probabilities = None
    if spec.group_probabilities:
        counting = (weights > 0) & ~np.isnan(scores)
        probabilities = read_probabilities(
            table, spec.group_probabilities, spec.rest_name, counting
        )
        weights[counting & ~probabilities.are_given] = 0
    people = ScoredPeople(scores, weights, features, labels)
    return _Part(name, table, people, probabilities, features)


def _note_left_out(table: PeopleReader, part: str, lacking: str, rows: BoolArray) -> None:
    if rows.any():
        noun = "row of the survey" if part == "survey" else "record"
        detail = f"Left out each {noun} that has no {lacking}: {rows.sum():,} in all."
        table.notices.append(notice("skipped", detail))


def _scored_rows(part: _Part, among: BoolArray | bool = True) -> IntArray:
    """Of those that have a weight."""
    counting = (part.people.weights > 0) & among
    is_blank = np.isnan(part.people.scores)
    _note_left_out(part.reader, part.name, "score", counting & is_blank)
    rows = np.flatnonzero(counting & ~is_blank)
    _require_enough(len(rows), "a score")
    return rows


def _require_enough(people: int, having: str) -> None:
    if people < _FEWEST_RECORDS:
        raise InvalidInputError(
            f"Only {people} of the people have {having}. A policy needs {_FEWEST_RECORDS} at the "
            "very least, and a few thousand to be reliable."
        )


def _records(part: _Part | None) -> ScoredPeople | None:
    """It uses the part up."""
    if part is None:
        return None
    with blamed_on("records"), explained_by(part.reader.notices):
        rows = _scored_rows(part)
    if len(rows) < len(part.people):
        # In place, so that only one feature at a time is there twice.
        for name, values in part.features.items():
            part.features[name] = taken(values, rows)
    without_features = replace(part.people, features={})
    return replace(without_features.take(rows), features=part.features)


def _surveyed(spec: PolicySpec, part: _Part, limits: Limits) -> SurveyedPeople:
    fields = spec.survey
    assert fields is not None
    groups = part.reader.groups(
        as_list(fields.group), fields.keep, fields.rest, part.people.weights, limits.max_groups
    )
    if len(groups.names) < 2:
        raise InvalidInputError("There must be two or more groups to compare.", "/group")
    rows = _scored_rows(part, groups.places >= 0)
    advice = "Pool it or leave it out, with `keep` and `rest`."
    order = _largest_first(groups, rows, advice)
    names = tuple(groups.names[place] for place in order)
    places = np.argsort(order)[groups.places[rows]]
    return SurveyedPeople(part.people.take(rows), names, places, groups.non_answers)


def _largest_first(groups: Groups, rows: IntArray, advice: str) -> IntArray:
    """The groups' places. A group that is too small is refused, with the advice."""
    sizes = np.bincount(groups.places[rows], minlength=len(groups.names))
    if sizes.min() < FEWEST_PEOPLE:
        smallest = groups.names[sizes.argmin()]
        refusal = InvalidInputError(
            f"The group {quoted(smallest)} has only {sizes.min()} of the {FEWEST_PEOPLE} people "
            f"with a score that a policy needs at the very least. {advice}",
            "/group",
        )
        answer = groups.non_answers.get(smallest)
        raise refusal if answer is None else advising_missing(refusal, answer.field, [answer.value])
    return np.argsort(-sizes, kind="stable")


def _with_probabilities(
    spec: PolicySpec, parts: Mapping[str, _Part], limits: Limits
) -> PolicyInputs:
    """With no records, a survey in which some groups are blank serves as both."""
    first, *_ = parts.values()
    *_, last = parts.values()
    assert first.probabilities is not None and last.probabilities is not None
    with blamed_on(last.name):
        recorded = _scored_rows(last)
    with blamed_on(first.name):
        rows = recorded if first is last else _scored_rows(first)
        groups = read_known_groups(
            first.reader,
            as_list(spec.survey.group) if spec.survey else [],
            first.probabilities.with_groups(last.probabilities.by_group),
            np.isin(np.arange(len(first.people)), rows),
            limits.max_groups,
        )
        known = rows[groups.places[rows] >= 0]
        if len(known) or first is not last:
            _require_enough(len(known), "a group")
            order = _largest_first(groups, known, "Name fewer groups in `group_probabilities`.")
        else:
            sizes = last.people.weights[rows] @ last.probabilities.matrix(groups.names)[rows]
            order = np.argsort(-sizes, kind="stable")
    names = tuple(groups.names[place] for place in order)

    def people_of(part: _Part, rows: IntArray) -> ScoredPeople:
        assert part.probabilities is not None
        return replace(part.people, probabilities=part.probabilities.matrix(names)).take(rows)

    records = people_of(last, recorded)
    notices = _check_probabilities(spec, names, records, has_known=bool(len(known)))
    if not len(known):
        return PolicyInputs(spec, None, None, records, notices, names)
    survey = SurveyedPeople(
        people_of(first, known), names, np.argsort(order)[groups.places[known]], {}
    )
    if first is not last:
        _note_left_out(first.reader, "survey", "group", groups.places[rows] < 0)
    is_all_known = first is last and len(known) == len(recorded)
    return PolicyInputs(spec, survey, None, None if is_all_known else records, notices)


def _check_probabilities(
    spec: PolicySpec, names: Sequence[str], records: ScoredPeople, *, has_known: bool
) -> list[Notice]:
    assert records.probabilities is not None
    model = LinearModel(records.probabilities, records.weights)
    warnings = cautions.weak_probabilities(names, model, has_known=has_known)
    if has_known:
        return warnings
    if spec.confidence > EVEN_ODDS:
        raise InvalidInputError(CONFIDENCE_NEEDS_SURVEY, "/confidence")
    if not model.are_identified.all():
        raise InvalidInputError(warnings[0]["detail"], POINTER)
    return [*warnings, cautions.nobody_known()]
