"""The shapes of the replies of audits and drift."""

from evenhand.api.replies import Interval, Reply
from evenhand.notices import Notice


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
    """Per feature, the most that one cut-off on it parts two groups' selection rates, among these
    records. Unlike the TV distance, a map can make this worse."""


class Audit(Impact):
    map_id: str | None
    group_sizes: dict[str, float]
    selection_rates: dict[str, float | None] | None
    selection_rates_interval: dict[str, Interval] | None
    pairs: list[Pair] | None
    f1: F1 | None
    tv: Distances | None
    warnings: list[Notice]


class Drift(Reply):
    map_id: str
    batch_id: str | None
    tv: float | None
    """The distance from the records that the map was made for. Noise alone keeps it above 0."""
    drifted: bool
    """Whether `p_value` is below 0.01."""
    p_value: float | None
    records: float
    """Their effective number, if they are weighted."""
    feature_tv: dict[str, float] | None
    warnings: list[Notice]
