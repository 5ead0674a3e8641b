"""Which fields of a fit are its features, and whether each is a quantity or has levels."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evenhand.core.columns import INVALID, Columns, RawColumn, read_numbers, read_texts
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.people.privacy import FEWEST_PEOPLE
from evenhand.core.people.reader import (
    PeopleReader,
    feature_warnings,
    with_advice,
    words_among_numbers,
)
from evenhand.core.schema import as_list
from evenhand.core.values import (
    comparable,
    find_name,
    fold,
    is_missing,
    refuse_repeats,
    require_name,
    tidy,
)
from evenhand.fitting.policies.people import Values
from evenhand.fitting.policies.spec import PolicySpec
from evenhand.population.building import limit_features
from evenhand.serving.fitted import Coded

# With more texts than this for each number, a feature is categorical.
_MOST_STRAYS = 0.1
_ROWS_SAMPLED = 5000
_NEARLY_ALL = 0.9
_WIDEST_ID_STEP = 20
_ID_NAME = re.compile(
    r"(?:.*[ _.-])?(?:id|uuid|guid)|id[ _.-].*|index|row|name|e-?mail|unnamed: \d+|_.*|"
)
_CAMEL_CASE_ID = re.compile(r".*[a-z](?:Id|ID)")
_PADDED_CODE = re.compile(r"0[0-9]+")


def read_features(
    spec: PolicySpec,
    table: PeopleReader,
    records: Columns | None,
    limits: Limits,
    notices: list[Notice],
) -> dict[str, Values]:
    """`table` settles what they are. By default, they are only those that `records` has too."""
    reserved = reserved_fields(spec)
    names = named_features(spec, table.names, reserved) or [
        name for name in dict.fromkeys(table.names) if fold(name) not in reserved
    ]
    limit_features(len(names), limits)
    coded = {require_name(name, names, "feature") for name in spec.categorical}
    read = {name: _read_feature(table, name, name in coded) for name in names}
    features = _useful(spec, read, records, coded, notices)
    for feature in features.values():
        table.notices += feature.notices
    return {name: feature.values for name, feature in features.items()}


def features_expected(spec: PolicySpec, tables: Sequence[Columns]) -> int:
    """How many there will be at most, from the fields' names alone."""
    if spec.features:
        return len(spec.features)
    shared = set.intersection(*(set(map(fold, table.names)) for table in tables))
    return len(shared - reserved_fields(spec).keys())


def read_alike(records: PeopleReader, features: Mapping[str, Values]) -> dict[str, Values]:
    """The same features, of other people."""
    return {
        name: _levels(records.column(name)) if isinstance(like, Coded) else records.feature(name)
        for name, like in features.items()
    }


def reserved_fields(spec: PolicySpec) -> dict[str, str]:
    """The fields that cannot be features, each with the reason."""
    reserved = {spec.score: "the score: with it, a higher score could get a worse outcome"}
    if spec.label:
        reserved[spec.label] = "the true outcome, which is not known when a decision is made"
    if spec.survey:
        reserved |= dict.fromkeys(
            as_list(spec.survey.group), "the group, which a policy never sees"
        )
        reserved |= {spec.survey.weight: "the survey's weight"} if spec.survey.weight else {}
    if spec.records_weight:
        reserved[spec.records_weight] = "the records' weight"
    for name in (spec.group_probabilities or {}).values():
        reserved[name] = "a group probability, which a policy never sees"
    return {fold(name): reason for name, reason in reserved.items()}


def unused_fields(spec: PolicySpec, names: Collection[str]) -> list[str]:
    """The fields that the request does not name."""
    named = {*reserved_fields(spec), *map(fold, spec.features or ())}
    return [name for name in names if fold(name) not in named]


def named_features(
    spec: PolicySpec, known: Collection[str], reserved: Mapping[str, str]
) -> list[str]:
    refuse_repeats(spec.features or (), "feature")
    for name in spec.features or ():
        if reason := reserved.get(fold(name)):
            raise InvalidInputError(f"{quoted(name)} cannot be one of `features`. It is {reason}.")
    return [require_name(name, known, "feature") for name in spec.features or ()]


class _Feature(NamedTuple):
    values: Values
    notices: list[Notice]
    """They matter only if the feature is used."""


def _read_feature(survey: PeopleReader, name: str, categorical: bool) -> _Feature:
    raw = survey.column(name)
    if categorical or raw.type == "boolean":
        return _Feature(_levels(raw), [])
    column = read_numbers(raw, pass_invalid=True)
    numbers = int((column.codes >= 0).sum())
    strays = np.flatnonzero(column.codes == INVALID)
    if len(strays) > _MOST_STRAYS * numbers or not numbers:
        return _Feature(_levels(raw), words_among_numbers(name, raw, column, FEWEST_PEOPLE))
    if len(strays):
        reason = (
            "is not a number, as most of this feature's values are. Correct it, or read the "
            f"feature as categories with `categorical={name}`"
        )
        refusal = raw.refusal(int(strays[0]), raw.distinct(strays[:1])[0][0], reason)
        raise with_advice(refusal, raw)
    sample = raw.distinct(np.arange(min(len(survey), _ROWS_SAMPLED)))[0]
    if any(isinstance(value, str) and _PADDED_CODE.fullmatch(value) for value in sample):
        return _Feature(_levels(raw), [])
    return _Feature(column.numbers, feature_warnings(name, column))


def _levels(raw: RawColumn) -> Coded:
    texts, places = read_texts(raw)
    spellings: dict[str, str] = {}
    for text in texts:
        if not is_missing(text):
            spellings.setdefault(comparable(text), tidy(text))
    codes = {form: code for code, form in enumerate(spellings)}
    picks = np.array([codes.get(comparable(text), -1) for text in texts], np.int64)
    return Coded([_without_zero_decimal(text) for text in spellings.values()], picks[places])


def _without_zero_decimal(text: str) -> str:
    """`Levels` matches 7.0 to the level 7, but not 7 to a level 7.0."""
    return text.removesuffix(".0") if text.removesuffix(".0").lstrip("-").isdigit() else text


def _useful(
    spec: PolicySpec,
    features: Mapping[str, _Feature],
    records: Columns | None,
    categorical: Collection[str],
    notices: list[Notice],
) -> dict[str, _Feature]:
    by_default = spec.features is None
    left_out: dict[str, list[str]] = {}
    for name, feature in features.items():
        if by_default and name not in categorical and _looks_like_id(name, feature.values):
            left_out.setdefault("they look like ids", []).append(name)
        elif by_default and _looks_like_probability(spec, name, feature.values):
            left_out.setdefault("they look like group probabilities", []).append(name)
        elif by_default and _holds_the_groups(spec, feature.values):
            left_out.setdefault("they seem to hold the group itself", []).append(name)
        elif by_default and records is not None and find_name(name, records.names) is None:
            left_out.setdefault("the records lack them", []).append(name)
    for reason, names in left_out.items():
        detail = f"These fields are not features, because {reason}: {listed(names)}."
        notices.append(notice("features-left-out", detail))
    dropped = {name for names in left_out.values() for name in names}
    if len(dropped) == len(features):
        raise InvalidInputError(
            "No field is left to be a feature. A policy needs some, besides the score, from which "
            "to estimate the group."
        )
    return {name: feature for name, feature in features.items() if name not in dropped}


def _looks_like_probability(spec: PolicySpec, name: str, values: Values) -> bool:
    """Beside `p_black` for the group "black", `p_white` does."""
    if isinstance(values, Coded):
        return False
    for group, field in (spec.group_probabilities or {}).items():
        start, found, end = fold(field).partition(fold(group))
        if found and start + end and fold(name).startswith(start) and fold(name).endswith(end):
            return True
    return False


def _holds_the_groups(spec: PolicySpec, values: Values) -> bool:
    if not (spec.group_probabilities and isinstance(values, Coded)):
        return False
    levels = {fold(str(level)) for level in values.choices}
    return levels.issuperset(map(fold, spec.group_probabilities))


def _looks_like_id(name: str, values: Values) -> bool:
    if _ID_NAME.fullmatch(fold(name)) or _CAMEL_CASE_ID.fullmatch(name):
        return True
    if isinstance(values, Coded):
        return len(values.choices) > _NEARLY_ALL * len(values.picks)
    numbers = np.unique(values)
    all_differ = len(numbers) == len(values) and not (numbers % 1).any()
    # Incomes may all differ too, but they are neither in order nor close to consecutive.
    is_dense = np.ptp(numbers) < _WIDEST_ID_STEP * len(values)
    return all_differ and bool(is_dense or (np.diff(values) > 0).all())
