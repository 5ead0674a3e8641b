"""The shapes of a policy's report and export, which an import is held to."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, model_validator

from evenhand.core.errors import InvalidInputError
from evenhand.core.notices import StoredNotice
from evenhand.core.schema import Name, Strict
from evenhand.evaluation.probabilities import EstimateKind
from evenhand.evaluation.probabilities.calibration import Calibration
from evenhand.fitting.policies.spec import PolicySpec
from evenhand.population.spec import FeatureSpec
from evenhand.serving.formats import unreadable_because
from evenhand.serving.policies import Description

Share = Annotated[float, Field(ge=0, le=1.000001)]
Bounds = Annotated[list[float], Field(min_length=2, max_length=2)]
Matrix = list[list[float]]


class WeightedRates(Strict):
    """What weighting each record by its probabilities gives. Examiners compute this one, though it
    tends to hide a gap."""

    selection_rates: dict[str, list[Share]]
    disparate_impact: Share
    """The lowest ratio at any cut-off."""


class SelectionRates(Strict):
    """Among all of each group. A policy for equal opportunity promises nothing of these."""

    min_ratio: Share
    min_ratio_interval: Bounds | None
    rates: dict[str, list[Share]]
    rates_interval: dict[str, list[Bounds]] | None


class PolicyRates(Strict):
    """Each list has one entry for each cut-off. The intervals are 95% ones, and tables have
    none."""

    min_ratio: Share
    """The lowest ratio of two groups' rates at any cut-off, to expect among new people."""
    min_ratio_interval: Bounds | None
    max_tv: Share
    """The largest difference of two groups' rates at any cut-off."""
    rates: dict[str, list[Share]]
    """The share of each group that passes. For equal opportunity, it is the share of those whose
    true outcome is favourable: the true positive rate."""
    rates_interval: dict[str, list[Bounds]] | None
    passing_shares: list[Share]
    """The share of all records that pass."""
    chance: Share | None
    """The chance that the promise holds among new people. It needs a survey and an inequality."""
    accuracy: Share | None
    """It needs `label`."""
    weighted: WeightedRates | None = None
    """It needs `group_probabilities`."""
    selection: SelectionRates | None = None
    """Only for equal opportunity."""


class CountedRates(Strict):
    rates: dict[str, list[Share]]
    """The share of each group that passes each cut-off."""
    min_ratio: Share


class Counted(Strict):
    """The plain weighted count among the survey's people, as a check on the estimates. Each person
    is decided by a group model that was fitted without them."""

    before: CountedRates
    after: CountedRates


class GroupEffect(Strict):
    share: Share
    """The group's estimated share of the records."""
    surveyed: int | None
    raised_share: Share
    """The estimated share of the group that gets a better outcome than its score alone gives."""
    lowered_share: Share


class FeatureDirection(Strict):
    """Among the values, or ranges of values, that 1% of the records or more have."""

    most_favoured: str
    least_favoured: str
    difference: float
    """How much further the first moves a score in the person's favour, on average."""


class Overturned(Strict):
    """How far from one cut-off the changes reach. Scores are rounded, and need 5 changes."""

    worst_score_raised: float | None
    best_score_lowered: float | None
    clear_fails_raised: Share
    """Of the worse half of the records whose score fails, the share that passes."""
    clear_passes_lowered: Share
    """Of the better half of the records whose score passes, the share that fails."""


class PolicyCosts(Strict):
    changed_share: Share
    cost: float
    """The mean distance from the cut-off of the decisions that change, over all records."""


class PolicyPoint(PolicyCosts):
    value: Share
    """Of `max_tv` if that is the promise, and otherwise of `min_ratio`."""
    accuracy: Share | None


class LeftOutPoint(Strict):
    value: Share
    reason: Literal["not_found", "out_of_time"]
    """No rule was found for this value, or the frontier's time had run out."""


class PolicyReport(PolicyCosts):
    estimate: EstimateKind | None = None
    """Where the groups come from: `counted` for a survey, `linear` for probabilities alone, and
    `corrected` for both. Null for tables, and for a policy from release 0.2."""
    calibration: Calibration | None = None
    """For the `corrected` estimate."""
    before: PolicyRates
    """By the score alone."""
    after: PolicyRates
    counted: Counted | None = None
    """Null with no survey, and for a policy from release 0.2."""
    raised_share: Share
    lowered_share: Share
    by_group: dict[str, GroupEffect]
    by_feature: dict[str, float]
    """The mean size of each feature's part in the adjustment, in the score's units."""
    directions: dict[str, FeatureDirection]
    """Which way each feature moves a score."""
    overturned: list[Overturned]
    """One for each cut-off."""
    frontier: list[PolicyPoint]
    """What other values of the promise would cost."""
    frontier_left_out: list[LeftOutPoint] = []
    records: int
    surveyed: int | None


class PolicyCheck(Strict):
    """Recomputed from the stored policy, on the records that it was made from."""

    parity_violation: float
    """The most by which two groups' corrected rates miss the promise. At most `tolerance`."""
    tolerance: float
    """0, unless the promise is of equality, which whole records cannot meet exactly."""
    share_excess: float
    """With `keep_share`, the most by which more records pass. At most `share_tolerance`."""
    share_tolerance: float
    adjustment_excess: float = 0.0
    """The most by which an adjustment passes `max_adjustment`, or 0 with `moves: up`. Always 0."""
    order_violation: float = 0.0
    """How far a higher score could fall behind a lower one with the same features. Always 0."""
    report_error: float | None = None
    """The most by which a rate differs from the report's. At most 1e-7. Null from release 0.2."""
    duality_gap: float
    """How much lower `cost` could be."""


class CurveDocument(Strict):
    feature: Name
    knots: list[float]
    values: Matrix
    """Per knot, what it adds to each logit."""
    blank: list[float] | None = None
    """What a blank adds. Without it, a blank is typical and adds nothing."""


class LookupDocument(Strict):
    features: Annotated[list[FeatureSpec], Field(min_length=1)]
    cells: list[list[Annotated[int, Field(ge=0, le=2**31 - 1)]]]
    values: Matrix
    """Per cell, what it adds to each logit."""
    blank: list[float] | None = None


class BaselineDocument(Strict):
    score_edges: list[float]
    score_range: Bounds
    shares: list[list[Share]]
    size: Annotated[float, Field(ge=1, le=1e15)]


class OutcomeChancesDocument(Strict):
    knots: list[float]
    """Scores, negated if lower is better."""
    values: list[Annotated[float, Field(gt=0, le=1)]]


class PolicyExport(Strict):
    format: Literal["evenhand-policy"]
    format_version: Literal[2, 3]
    """3 only if the rule needs it, so that release 0.2 can load the others."""
    id: str | None = None
    """The id under which it was first stored. Format 2 has it in its last warning."""
    spec: PolicySpec
    groups: Annotated[list[Name], Field(min_length=2)]
    """In the order of the logits: each is of one group against those after it."""
    intercepts: list[float]
    terms: Annotated[list[CurveDocument | LookupDocument], Field(min_length=1)]
    coefficients: Matrix
    """Per cut-off from the easiest, the adjustment of a record that is sure to be in each group."""
    outcome_chances: OutcomeChancesDocument | None = None
    """For equal opportunity, a factor for that adjustment: the chance of a favourable outcome."""
    constant: float | None = None
    """For equal opportunity, what is added after that factor."""
    baseline: BaselineDocument
    """How the records were distributed, for measuring drift."""
    report: PolicyReport
    certificate: PolicyCheck
    warnings: list[StoredNotice]
    checksum: str

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, document: Any) -> Any:
        if isinstance(document, dict) and (reason := unreadable_because(document, "policy")):
            raise ValueError(reason)
        return document


class _DescriptionDocument(Strict):
    spec: PolicySpec
    report: PolicyReport
    certificate: PolicyCheck
    warnings: list[StoredNotice]


def check_description(description: Description) -> None:
    """Format 2 carries parts of it as text, which `PolicyExport` does not look into."""
    try:
        _DescriptionDocument.model_validate(vars(description))
    except ValidationError as error:
        field = "/".join(map(str, error.errors()[0]["loc"][:2]))
        raise InvalidInputError(
            f"This is not a whole policy: its `{field}` is wrong. Export it again.", "/warnings"
        ) from None
