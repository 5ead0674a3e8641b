"""The shapes of replies, for the OpenAPI document. Tests hold the real replies to them."""

from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from evenhand.core.notices import Notice
from evenhand.core.schema import Cells
from evenhand.evaluation.audit.comparisons import Comparison
from evenhand.evaluation.audit.four_fifths import Verdict
from evenhand.evaluation.probabilities import EstimateKind
from evenhand.evaluation.probabilities.calibration import Calibration
from evenhand.fitting.maps.importing import MapFeature
from evenhand.fitting.maps.spec import FrontierSpec, MapSpec
from evenhand.fitting.policies.schema import PolicyCheck, PolicyReport
from evenhand.fitting.policies.spec import PolicySpec
from evenhand.population.spec import FeatureSpec, TableSpec
from evenhand.store.models import Action

JobState = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Interval = tuple[float, float]
Item = TypeVar("Item")


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Fault(Reply):
    pointer: str
    """A JSON pointer into the request body, or `/query/NAME`."""
    detail: str


class TablePreview(Reply):
    features: list[str]
    cell_count: int
    cells: list[list[str]]
    """The first few."""
    shares: dict[str, list[float]]
    """Per group, the share in each of those cells. For a long list of people, it is rough."""


class Suggestion(Reply):
    query: str
    """A whole query string, to send in place of the last one."""
    detail: str
    preview: TablePreview | None = None
    """For a population: the table that it reads, or null if it leads to a narrower choice."""


class Problem(Reply):
    """RFC 9457 problem details."""

    type: str
    title: str
    status: int
    detail: str
    """The cause and the remedy."""
    errors: list[Fault]
    suggestions: list[Suggestion] = []
    """For a population's file that was refused: up to 50 queries, each of which has been tried.
    For a file of records: the query with the option that would get past this refusal."""


class Page(Reply, Generic[Item]):
    # `Page[X]` has no source to read docstrings from, and pydantic's search for it is slow.
    model_config = ConfigDict(use_attribute_docstrings=False)

    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page.")


class Stored(Reply):
    id: str
    created_at: str
    name: str | None
    warnings: list[Notice]


class Population(Stored):
    groups: list[str]
    features: list[FeatureSpec]
    group_shares: dict[str, float] | None
    sampled: bool
    files: list[str] = []
    """The names of the files that it was read from, where they are known."""
    cell_count: int
    feature_tv: dict[str, float]
    """Per feature, the largest TV distance between two groups."""


class PopulationWithTables(Population):
    tables: list[TableSpec]


class Batch(Stored):
    population_id: str
    rows: int
    """The records that were counted."""
    skipped_rows: int
    """Those with an empty feature or weight, and with `on_invalid=pass`, an unreadable one."""
    features: list[str]
    file: str | None = None


class PreviewColumn(Reply):
    name: str
    values: list[str]
    """The first few that differ."""
    distinct: int
    numeric: bool


class Preview(Reply):
    columns: list[PreviewColumn]
    rows_seen: int
    suggestions: list[Suggestion]
    """The queries that read the file as a population."""
    warnings: list[Notice]


class Gap(Reply):
    tv: float
    """The largest total variation distance between two groups."""
    min_ratio: float
    """The lowest ratio of two groups' shares in any cell."""


class UnseenGap(Reply):
    """What to expect after repair among new people, with 95% intervals."""

    tv: float
    tv_interval: Interval
    cut_off_ratio: float | None = None
    """The lowest ratio of two groups' chances of reaching any cut-off on one ordered feature."""
    cut_off_ratio_interval: Interval | None = None


class Figures(Reply):
    unseen: UnseenGap | None
    """Null unless the population is a sample, in one joint table."""
    cost: float
    """<C, γ>: the mean distance that a record moves."""
    objective: float
    """<C, γ> + ε Σ γ (log γ − 1)."""
    moved_share: float
    """The share of records that leave their cell."""


class Report(Figures):
    before: Gap
    after: Gap
    """On the population's own table."""
    reversal: dict[str, float]
    """Per ordered feature, the most by which a lower value's chance of passing a cut-off exceeds a
    higher value's, with the other features equal."""
    denoised: bool
    """Whether the promise also holds for the smoothed group distributions."""
    source_cells: int
    target_cells: int
    batch_only_share: float
    """The share of the batch in cells where the population has nobody."""


class Certificate(Reply):
    """Recomputed from the stored weights. The first two are at most 1e-8."""

    marginal_error: float
    parity_violation: float
    duality_gap: float
    order_violation: float | None = None
    """Only with `keep_order`. At most 1e-8."""


class Origin(Reply):
    population_files: list[str]
    batch_files: list[str]
    unrepaired_columns: list[str]
    """The batches' other columns, which still carry their part of the gap."""
    replaced_share: float
    """The share of records whose values change. In a bin, even one that stays gets a new value."""
    unplaced_share: float
    """The share of the batches' records that were skipped, or beyond a feature's range."""


class Map(Stored):
    origin: Origin | None
    """What its inputs said beyond their counts. Null for an import, or a map from release 0.1."""
    imported: bool
    """Whether it came from an export, so that its tables are as that file states them."""
    spec: MapSpec
    """The request, with every default and `auto` resolved."""
    features: list[MapFeature]
    groups: list[str]
    report: Report
    certificate: Certificate


class FrontierPoint(Figures, Gap):
    value: float
    certificate: Certificate


class Frontier(Stored):
    spec: FrontierSpec
    points: list[FrontierPoint]


class Policy(Stored):
    imported: bool
    """Whether it came from an export, so that its report is as that file states it."""
    spec: PolicySpec
    """The request without its records, and with every default resolved."""
    groups: list[str]
    report: PolicyReport
    certificate: PolicyCheck


class DecidedRow(Reply):
    index: int
    """The record's place in the request."""
    status: Literal["ok", "nearest", "missing", "invalid"]
    outcome: int | None
    """How many cut-offs it passes. Null if it has no score, or could not be read."""
    outcome_before: int | None
    """How many its score alone passes."""
    adjustments: list[float] | None
    """Per cut-off, what is added to the score."""
    baseline: list[float] | None = None
    """With `explain`: the adjustments of a typical record."""
    reasons: dict[str, list[float]] | None = None
    """With `explain`: what each feature adds to `baseline`, to make `adjustments`."""


class Decided(Reply):
    policy_id: str
    rows: list[DecidedRow]
    warnings: list[Notice]


class Alias(Reply):
    name: str
    map_id: str | None
    """Null if it points at a policy."""
    previous_map_id: str | None
    policy_id: str | None
    previous_policy_id: str | None
    created_at: str
    updated_at: str
    etag: str
    """For `If-Match`. Also in the `ETag` header."""
    warnings: list[Notice]


class HistoryEntry(Reply):
    at: str
    action: Action
    resource_id: str
    """The map or the policy. For a deleted alias, the one that it last pointed at."""
    alias: str | None
    previous_id: str | None
    """Where the alias pointed until then. For an import, the id in its export."""
    checksum: str | None
    """Of `resource_id`'s export, as `evenhand.load` gives it."""
    note: str | None
    key: str | None
    """A fingerprint of the key that made the change. Null if the service had no keys."""


class HistoryPage(Page[HistoryEntry]):
    started_at: str = Field(description="Of the time before, only what then existed is known.")
    your_key: str | None = Field(description="The fingerprint of this request's key.")


class Distribution(Reply):
    cells: Cells
    mass: list[float]


class SparseMatrix(Reply):
    rows: list[int]
    cols: list[int]
    values: list[float]


class MapCoupling(Reply):
    features: list[str]
    source: Distribution
    target: Distribution
    weights: SparseMatrix
    """γ_ij / P_i: each row adds up to 1."""


class Coupling(Stored):
    shape: tuple[int, int]
    cost: float
    objective: float
    certificate: Certificate


class CouplingWithPlan(Coupling):
    plan: SparseMatrix
    """γ itself."""


class Decision(Reply):
    index: int
    score: float
    """The weighted mean of the record's scores."""
    decision: Literal[0, 1]


class Decisions(Reply):
    decisions: list[Decision]
    warnings: list[Notice]


class JobProgress(Reply):
    iteration: int
    residual: float | None


class JobResult(Reply):
    id: str
    url: str
    points: list[FrontierPoint] = []
    """Only for a frontier."""


class JobError(Reply):
    code: str
    detail: str


class Job(Reply):
    id: str
    kind: str
    state: JobState
    cached: bool
    """Whether an earlier request with the same content gave the result."""
    created_at: str
    finished_at: str | None
    attempts: int
    progress: JobProgress
    result: JobResult | None
    error: JobError | None
    """For a failed job: what went wrong, and what to change."""
    warnings: list[Notice] = []
    """In the reply to a map or a frontier request: what is known before the job has run."""


class ProjectedRow(Reply):
    index: int
    """The record's place in the request."""
    weight: float
    status: Literal["ok", "nearest", "missing", "invalid"]
    record: dict[str, Any]


class Projected(Reply):
    map_id: str
    rows: list[ProjectedRow]
    warnings: list[Notice]


class Impact(Reply):
    disparate_impact: float | None
    """The lowest selection rate over the highest."""
    disparate_impact_interval: Interval | None


class Pair(Impact):
    groups: list[str]
    """The less selected group first."""


class F1(Reply):
    """Of the favourable outcome, pooled or averaged over groups (not over classes)."""

    micro: float | None
    micro_interval: Interval | None
    macro: float | None
    macro_interval: Interval | None
    weighted: float | None
    weighted_interval: Interval | None


class Change(Reply):
    before: float
    after: float


class Distances(Reply):
    """The largest TV distance between two groups, over the map's features."""

    before: float
    before_interval: Interval
    after: float
    after_interval: Interval
    cut_off_gaps: dict[str, Change]
    """Per feature, the largest difference between two groups' selection rates at any cut-off on it,
    among these records. Unlike the TV distance, a map can make this worse."""


class SelectionFigures(Impact):
    selection_rates: dict[str, float | None] | None
    selection_rates_interval: dict[str, Interval | None] | None
    pairs: list[Pair] | None
    reference_ratios: dict[str, float | None] | None
    """With `reference`: each group's selection rate over that group's. It can be above 1."""
    reference_ratios_interval: dict[str, Interval | None] | None


class Stratum(Reply):
    selection_rates: dict[str, float | None]
    group_records: dict[str, int]


class TableRow(Reply):
    group: str
    count: int
    selected: int
    rate: float | None
    impact_ratio: float | None
    """Its rate over the highest rate of a group that is not `excluded`."""
    excluded: bool
    """Whether `exclude_small` leaves it out of the ratios."""


class StandardTable(Impact):
    by: list[str]
    unknown: int
    """The number of people who lack one of those fields."""
    rows: list[TableRow]


class LeftOut(Reply):
    reason: str
    people: int


class DecisionFigures(SelectionFigures):
    comparisons: list[Comparison] | None
    """Each other group against `reference`, or else against the most selected one."""
    by_stratum: dict[str, Stratum] | None
    """It needs `strata`."""
    selected_share: float | None
    """The selection rate of all groups together."""
    weighted: SelectionFigures | None
    """With `group_probabilities`: what weighting each person by them gives. Examiners compute this
    one, though it tends to hide a gap."""
    counted: SelectionFigures | None
    """For the `corrected` estimate: the plain count among the people whose group is known."""
    accuracy: float | None
    """With `label`: the share of all decisions that agree with the true outcome."""
    accuracy_interval: Interval | None
    accuracy_by_group: dict[str, float | None] | None
    accuracy_by_group_interval: dict[str, Interval | None] | None
    true_positive_rates: dict[str, float | None] | None
    """With `label`: the share that is selected, of those whose true outcome is favourable."""
    true_positive_rates_interval: dict[str, Interval | None] | None
    true_positive_ratio: float | None
    """The lowest true positive rate over the highest."""
    true_positive_ratio_interval: Interval | None
    false_positive_rates: dict[str, float | None] | None
    """With `label`: the share that is selected, of those whose true outcome is not favourable."""
    false_positive_rates_interval: dict[str, Interval | None] | None
    f1: F1 | None


class Audit(DecisionFigures):
    verdict: Verdict | None
    """On the four-fifths rule. It is `met` or `not_met` if the ratio's whole interval is on that
    side, and otherwise `unsettled`. It is `withheld` whenever a warning is serious, and null if no
    decisions were audited. For the `linear` estimate, `weighted`'s interval must agree too. With
    `standard`, it is `not_met` if that is so in any table."""
    criterion: Literal["selection", "opportunity"] | None
    """The audited policy's. `verdict` is about selection rates, which `opportunity` does not
    promise: for that, read `true_positive_ratio`."""
    tables: list[StandardTable] | None
    """With `standard`: by each `group` field, and then by both."""
    unknown: int
    """The number of people with no group, or with `group_probabilities`, no probabilities."""
    left_out: list[LeftOut]
    """Everyone who is not in the rates, by the reason."""
    estimate: EstimateKind
    """`counted` from known groups, `linear` from probabilities alone, or `corrected` from both."""
    calibration: Calibration | None
    """For the `corrected` estimate."""
    map_id: str | None
    policy_id: str | None
    cut_off: float | None
    """The cut-off whose decisions were audited."""
    reference: str | None
    """The reference group, as the other fields spell it."""
    group_sizes: dict[str, float]
    """Each group's total weight. Without `weight`, that is its number of records. With
    `group_probabilities`, this and `group_records` are estimates."""
    group_records: dict[str, int]
    """Each group's number of records. Where decisions are audited, only those that have one."""
    small_groups: list[str]
    """Those with an effective sample size below 30, whose figures are very uncertain."""
    before: DecisionFigures | None
    """With `policy_id`, or a map that repairs `score`: the same figures for the score alone."""
    tv: Distances | None
    warnings: list[Notice]


class DriftFigures(Reply):
    tv: float | None
    """The distance from the records that it was made for. Noise alone keeps it above 0."""
    drifted: bool
    """Whether `p_value` is below 0.01."""
    p_value: float | None
    records: float
    """Their effective number, if they are weighted."""
    feature_tv: dict[str, float] | None
    unplaced_share: float | None = None
    """The share of records that were missing, invalid or outside what it was made for."""
    warnings: list[Notice]


class Drift(DriftFigures):
    map_id: str
    batch_id: str | None


class PolicyDrift(DriftFigures):
    """`tv` is the largest of `feature_tv`, which has the score too."""

    policy_id: str
