"""What users write to ask for a policy."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from evenhand.core.errors import InvalidInputError
from evenhand.core.records import Record
from evenhand.core.schema import Level, Name, Names, Number, Strict, check_promise

MOST_CUT_OFFS = 9
Records = Annotated[list[Record], Field(min_length=1, fail_fast=True)]


class PolicyParity(Strict):
    """The promise, for every pair of groups, on the share of each that passes each cut-off."""

    kind: Literal["min_ratio", "max_tv", "total"] = "min_ratio"
    """`min_ratio`: the shares are in a ratio of at least `value`. `max_tv`: they differ by at most
    `value`. `total`: they are equal."""
    value: Annotated[float, Field(ge=0, le=1)] | None = None
    """Default, for `min_ratio`: 0.8."""

    @model_validator(mode="after")
    def _value_fits_kind(self) -> Self:
        if self.kind == "min_ratio" and self.value is None:
            self.value = 0.8
        check_promise(self.kind, self.value)
        return self


class SurveyFields(Strict):
    group: Names
    """The field that holds each person's group. Several are crossed."""
    weight: Name | None = None
    """The field that holds each person's survey weight."""
    keep: list[Name] = Field(default=[], max_length=1000)
    """Keep only these groups."""
    rest: Name | None = None
    """With `keep`: pool the other groups under this name, rather than leave them out."""


class Survey(SurveyFields):
    """Scored people whose group is known. Their outcomes are not needed."""

    records: Records


class PolicyFields(Strict):
    name: Name | None = None
    score: Name
    """The field with the model's score, on any scale."""
    better: Literal["higher", "lower"] = "higher"
    features: Annotated[list[Name], Field(min_length=1)] | None = None
    """What the adjustment may depend on. Default: every other field of the survey, except those
    that look like ids; or the population's features."""
    categorical: list[Name] = []
    """Features whose numbers are only codes."""
    population_id: Name | None = None
    """In place of a survey: published tables. The promise is then an estimate."""
    cut_offs: Annotated[list[Number], Field(min_length=1, max_length=MOST_CUT_OFFS)] | None = None
    """A record passes a cut-off if its score reaches it."""
    select_shares: (
        Annotated[
            list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1, max_length=MOST_CUT_OFFS)
        ]
        | None
    ) = None
    """In place of `cut_offs`: the shares of the records that pass."""
    confidence: Annotated[float, Field(ge=0.5, le=0.99)] = 0.5
    """The chance that the promise holds among new people, given the survey's noise."""
    keep_share: bool | None = None
    """Keep the share that passes each cut-off as it was. Default: true with `select_shares`."""
    moves: Literal["any", "up"] = "any"
    """`up`: nobody gets a worse outcome than their score alone gives."""
    label: Name | None = None
    """A field with the true outcome. It is used only to report accuracy, and is never a feature."""
    favourable: Level | None = None
    """The value of `label` that deserves to pass. Default: 1, or true."""


class PolicySpec(PolicyFields):
    """A request without its records."""

    parity: PolicyParity = PolicyParity()
    survey: SurveyFields | None = None


class PolicyRequest(PolicyFields):
    parity: PolicyParity = PolicyParity()
    survey: Survey | None = None
    records: Records | None = None
    """Scored records, with no group, like those that the policy will decide. Default: the
    survey's."""

    def without_records(self) -> PolicySpec:
        fields = self.model_dump(exclude={"records": True, "survey": {"records"}})
        return PolicySpec.model_validate(fields)


def check_spec(spec: PolicySpec, *, has_records: bool) -> None:
    """The rules between fields, which are the same for JSON and for files."""

    def require(holds: object, detail: str, field: str) -> None:
        if not holds:
            raise InvalidInputError(detail, f"/{field}")

    one_source = (spec.survey is None) != (spec.population_id is None)
    require(one_source, "Give either a `survey` or a `population_id`.", "survey")
    require(spec.survey or has_records, "With `population_id`, give `records` too.", "records")
    one_way = (spec.cut_offs is None) != (spec.select_shares is None)
    require(one_way, "Give either `cut_offs` or `select_shares`.", "cut_offs")
    given = spec.cut_offs or spec.select_shares or []
    require(len(set(given)) == len(given), "A cut-off or a share is given twice.", "cut_offs")
    if spec.confidence > 0.5:
        detail = "`confidence` needs a survey: tables cannot say how far their estimate is off."
        require(spec.survey, detail, "confidence")
        exact = spec.parity.value == {"min_ratio": 1, "max_tv": 0, "total": None}[spec.parity.kind]
        detail = "Exact parity never holds among new people. With `confidence`, loosen `parity`."
        require(not exact, detail, "confidence")
    require(
        not (spec.moves == "up" and keeps_share(spec)),
        "With `moves: up` nobody can be lowered, so the share that passes must rise. Set "
        "`keep_share` to false, or `moves` to `any`.",
        "moves",
    )
    require(spec.label or spec.favourable is None, "`favourable` goes with `label`.", "favourable")
    require(
        not spec.label or len(given) == 1,
        "`label` measures the accuracy of one cut-off. With several, leave it out, and name the "
        "`features` so that it is not taken for one.",
        "label",
    )
    require(
        spec.survey or not spec.categorical,
        "`categorical` is for a survey. A population has declared its own features.",
        "categorical",
    )


def keeps_share(spec: PolicySpec) -> bool:
    return spec.select_shares is not None if spec.keep_share is None else spec.keep_share
