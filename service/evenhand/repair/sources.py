"""The source of a map: its features, its cells, their mass, and each group's shares of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evenhand.errors import InvalidInputError, LimitError, quoted
from evenhand.notices import Notice, notice
from evenhand.repair.batch import Batch
from evenhand.repair.cells import add_up, distinct_cells, merge_cells
from evenhand.repair.features import Bins, Feature, midpoints
from evenhand.repair.gaps import normalised
from evenhand.repair.medians import weighted_median
from evenhand.repair.population import Population, Table
from evenhand.repair.setting import BatchShares, Side
from evenhand.repair.spec import MapInputs
from evenhand.settings import Limits
from evenhand.tables.names import refuse_repeats, require_name
from evenhand.transport import FloatArray

AUTO_FEATURE_TV = 0.1
# Shares below this are rounding dust, and would only make the problem ill-conditioned.
_NEGLIGIBLE = 1e-30


def choose_features(
    population: Population, spec: MapInputs, notices: list[Notice]
) -> tuple[Feature, ...]:
    known = {feature.name: feature for feature in population.features}
    if spec.features is None:
        return population.features
    if isinstance(spec.features, list):
        refuse_repeats(spec.features, "feature", "/features")
        return tuple(known[require_name(n, known, "feature", "/features")] for n in spec.features)
    gaps = population.feature_tv()
    # Rounded, so that a distance of exactly 0.1 does not pass by floating-point error.
    left_out = [name for name, tv in gaps.items() if round(tv, 12) <= AUTO_FEATURE_TV]
    if len(left_out) == len(gaps):
        widest = max(gaps, key=gaps.__getitem__)
        raise InvalidInputError(
            f"No feature has a `feature_tv` above {AUTO_FEATURE_TV}; the largest is "
            f"{gaps[widest]:.4f}, for {quoted(widest)}. List the features to repair by name.",
            "/features",
        )
    if left_out:
        names = ", ".join(map(quoted, left_out))
        detail = f"`auto` left out {names}. Unrepaired features still carry their part of the gap."
        notices.append(notice("features-left-out", detail))
    return tuple(feature for name, feature in known.items() if name not in left_out)


def require_features(batches: Sequence[Batch], features: Sequence[Feature], pointer: str) -> None:
    for place, batch in enumerate(batches):
        own = {feature.name: feature for feature in batch.features}
        for feature in features:
            if feature.name not in own:
                mend = "lacks it. Leave it out of `features`, or send the records again with it"
            elif own[feature.name] != _as_declared(feature):
                mend = "was cut into other cells. Send its records again for this population"
            else:
                continue
            raise InvalidInputError(
                f"The map would repair {quoted(feature.name)}, but batch {place} {mend}.",
                f"{pointer}/{place}",
            )


def _as_declared(feature: Feature) -> Feature:
    return replace(feature, representatives=None) if isinstance(feature, Bins) else feature


def pool(batches: Sequence[Batch], features: tuple[Feature, ...]) -> Side:
    """The batches' shares together, summed over their other features."""
    cells = []
    for batch in batches:
        names = [feature.name for feature in batch.features]
        cells.append(batch.cells[:, [names.index(feature.name) for feature in features]])
    counts = np.concatenate([batch.counts for batch in batches])
    merged, mass = merge_cells(np.concatenate(cells), normalised(counts))
    return Side(features, merged[mass > _NEGLIGIBLE], mass[mass > _NEGLIGIBLE])


def effective_size(batches: Sequence[Batch]) -> float:
    """Kish's effective sample size: the number of records, if they are not weighted."""
    total = sum(float(batch.counts.sum()) for batch in batches)
    return total**2 / sum(batch.squared_weight for batch in batches)


def with_representatives(feature: Feature, batches: Sequence[Batch]) -> Feature:
    """Each bin stands for the batches' median in it, or else for its midpoint."""
    if not isinstance(feature, Bins):
        return feature
    representatives = midpoints(feature.edges)
    seen: dict[int, list[tuple[float, float]]] = {}
    for batch in batches:
        codes = batch.cells[:, batch.features.index(feature)]
        counts = add_up(codes, batch.counts, len(representatives))
        for code, median in enumerate(batch.medians[feature.name]):
            if median is not None:
                seen.setdefault(code, []).append((median, counts[code]))
    for code, medians in seen.items():
        representatives[code] = weighted_median(*np.array(sorted(medians)).T)
    return replace(feature, representatives=tuple(representatives))


def limit_cells(count: int, side: str, limits: Limits) -> None:
    if count > limits.max_cells:
        raise LimitError(
            f"The {side} would have {count:,} cells; the limit is {limits.max_cells:,} "
            "(EVENHAND_MAX_CELLS). Put numeric features into bins (`edges` in a population, "
            "`bins=age:26,36,46` in an upload), or repair fewer `features`.",
            "/features",
        )


def join_source(
    features: tuple[Feature, ...],
    table: Table,
    mixture: FloatArray,
    pooled: Side | None,
    batch_size: float,
) -> tuple[Side, FloatArray, BatchShares | None]:
    """The source, and the groups' and the batches' shares of its cells."""
    shares = np.where(table.shares > _NEGLIGIBLE, table.shares, 0)
    occupied = shares.any(axis=0)
    cells, shares = table.cells[occupied], shares[:, occupied]
    if pooled is None:
        return Side(features, cells, normalised(mixture @ shares)), shares, None
    union, places = distinct_cells(np.concatenate([cells, pooled.cells]))
    shares = add_up(places[: len(cells)], shares, len(union))
    seen = add_up(places[len(cells) :], pooled.mass, len(union))
    # The promise divides by the source's mass, so a cell that the batch missed gets a little.
    mass = np.where(seen > 0, seen, np.minimum(shares.mean(axis=0), 0.5 / batch_size))
    return Side(features, union, normalised(mass)), shares, BatchShares(seen, batch_size)
