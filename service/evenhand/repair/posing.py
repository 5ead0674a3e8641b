"""From a population, batches and a request to the problem that a job will solve."""

from collections.abc import Sequence

import numpy as np

from evenhand.errors import InvalidInputError
from evenhand.notices import Notice, counted, notice
from evenhand.repair.batch import Batch
from evenhand.repair.features import is_unordered
from evenhand.repair.population import Population, Table
from evenhand.repair.raking import joint_table
from evenhand.repair.setting import Setting, Side
from evenhand.repair.sources import (
    choose_features,
    effective_size,
    join_source,
    limit_cells,
    pool,
    require_features,
    with_representatives,
)
from evenhand.repair.spec import MapSpec, ParitySpec, chosen_solver
from evenhand.repair.targets import check_barycentre, choose_target
from evenhand.settings import Limits
from evenhand.tables.names import require_name


def pose(
    spec: MapSpec,
    population: Population,
    batches: Sequence[Batch],
    target_batches: Sequence[Batch],
    limits: Limits,
) -> Setting:
    """Quick, and linear in the cells, so that a bad request is refused before it is a job."""
    notices: list[Notice] = []
    chosen = choose_features(population, spec, notices)
    require_features(batches, chosen, "/batch_ids")
    require_features(target_batches, chosen, "/target/batch_ids")
    features = tuple(with_representatives(f, batches or target_batches) for f in chosen)
    names = [feature.name for feature in features]

    pooled = pool(batches, features) if batches else None
    table, raked = joint_table(population, features, pooled, limits, notices)
    denoise = _denoises(spec, population, table, notices)
    source, distributions, batch = join_source(
        features, table, population.mixture, pooled, effective_size(batches) if batches else 0
    )
    limit_cells(len(source.cells), "source", limits)
    if not batches and not population.group_shares and population.tables[0].holds_shares:
        detail = (
            "The table's totals are alike, as those of shares are, so the groups were taken to be "
            "of one size. If they are not, give `group_shares` or a batch."
        )
        notices.append(notice("group-sizes-assumed", detail))
    target = choose_target(spec.target, source, target_batches, limits, notices)
    if spec.target.kind == "barycentre":
        check_barycentre(spec, source, population.mixture, notices)
    require_theta_per_cell(spec.parity, len(target.cells))

    resolved = {
        "features": names,
        "cost_weights": _cost_weights(spec, population, source, target),
        "denoise": denoise,
        "solver": chosen_solver(spec.solver),
    }
    return Setting(
        spec=spec.model_copy(update=resolved),
        groups=population.groups,
        source=source,
        target=target,
        distributions=distributions,
        mixture=population.mixture,
        sample_sizes=table.counts.sum(axis=1).clip(1, 1e12)
        if population.sampled or denoise
        else None,
        raked=raked,
        batch=batch,
        notices=tuple(notices),
    )


def _denoises(spec: MapSpec, population: Population, table: Table, notices: list[Notice]) -> bool:
    if spec.denoise is not True or population.sampled:
        return population.sampled and spec.denoise is not False
    if table.counts.sum(axis=1).max() < 1.5:
        raise InvalidInputError(
            "`denoise` needs counts of people, to tell how much noise they carry, but the table "
            "has shares. Multiply them by each group's sample size.",
            "/denoise",
        )
    detail = (
        "The population is not marked `sampled`, but `denoise` took its counts for a sample. On a "
        "census that costs distortion and gains nothing."
    )
    notices.append(notice("denoised-without-sample", detail))
    return True


def require_theta_per_cell(parity: ParitySpec, cells: int) -> None:
    if isinstance(parity.value, list) and len(parity.value) != cells:
        raise InvalidInputError(
            f"`theta` has {counted(len(parity.value), 'value')}, but the target has "
            f"{counted(cells, 'cell')}. Give one number, or one per target cell.",
            "/parity/value",
        )


def _cost_weights(
    spec: MapSpec, population: Population, source: Side, target: Side
) -> dict[str, float]:
    known = [feature.name for feature in population.features]
    given = {
        require_name(name, known, "feature", "/cost_weights"): weight
        for name, weight in spec.cost_weights.items()
    }
    ranges = np.ptp(np.concatenate([source.positions, target.positions]), axis=0).tolist()
    return {
        feature.name: given.get(
            feature.name, 1.0 if is_unordered(feature) or width < 1e-100 else 1 / width
        )
        for feature, width in zip(source.features, ranges, strict=True)
    }
