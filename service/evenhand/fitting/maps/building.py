"""Building a map's transport problem from a population, batches and a request."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evenhand.core.arrays import FloatArray
from evenhand.core.cells import add_up, distinct_cells, normalised, read_cells, require_width
from evenhand.core.errors import InvalidInputError, LimitError, listed, quoted
from evenhand.core.features import Bins, Feature, Points, Scalar, is_unordered, midpoints
from evenhand.core.limits import Limits, limit_map_cells
from evenhand.core.notices import Notice, notice
from evenhand.core.values import UnreadableValueError, read_number, refuse_repeats, require_name
from evenhand.fitting.maps.costs import cost_weights
from evenhand.fitting.maps.raking import raked_table
from evenhand.fitting.maps.spec import MapInputs, MapSpec, TargetSpec, chosen_solver, stored_spec
from evenhand.population.batch import (
    FEWEST_FOR_MEDIAN,
    NEGLIGIBLE_SHARE,
    Batch,
    effective_size,
    pool,
    require_features,
    weighted_median,
)
from evenhand.population.binning import unbinned_warnings
from evenhand.population.model import Population, Table
from evenhand.serving.map_format import require_theta_per_cell
from evenhand.serving.maps import BatchShares, MapProblem, Side
from evenhand.transport import Parity, Problem
from evenhand.transport.parity.certificate import CellOrder

AUTO_FEATURE_TV = 0.1

MOST_BARYCENTRE_CELLS = 1100


def build_problem(
    spec: MapSpec,
    population: Population,
    batches: Sequence[Batch],
    target_batches: Sequence[Batch],
    limits: Limits,
) -> MapProblem:
    """Quick, and linear in the cells, so that a bad request is refused before it is a job."""
    notices: list[Notice] = []
    chosen = choose_features(population, spec, notices)
    if spec.keep_order:
        _check_order_can_be_kept(spec, chosen)
    require_features(batches, chosen, "/batch_ids")
    require_features(target_batches, chosen, "/target/batch_ids")
    features = tuple(with_representatives(f, batches or target_batches) for f in chosen)
    names = [feature.name for feature in features]

    pooled = pool(batches, features) if batches else None
    tables = population.tables_over(names)
    joint = next((table for table in tables if len(table.features) == len(names)), None)
    table = joint or raked_table(tables, features, pooled, limits, notices)
    denoise = _denoises(spec, population, table, notices)
    source, distributions, batch = join_source(
        features, table, population.mixture, pooled, effective_size(batches) if batches else 0
    )
    limit_map_cells(len(source.cells), "source", limits)
    notices += unbinned_warnings(features, source.cells.T)
    if not batches and not population.group_shares and population.tables[0].holds_shares:
        detail = (
            "Every group's column has about the same total, so the table seems to hold shares, "
            "and the groups were assumed to be equally large. If they are not, give "
            "`group_shares` or a batch."
        )
        notices.append(notice("group-sizes-assumed", detail))
    target = choose_target(spec.target, source, target_batches, limits, notices)
    if spec.target.kind == "barycentre":
        check_barycentre(spec, source, population.mixture, notices)
    require_theta_per_cell(spec.parity.value, len(target.cells))

    resolved = {
        "features": names,
        "cost_weights": cost_weights(spec, population, source, target, notices),
        "denoise": denoise,
        "solver": chosen_solver(spec.solver),
    }
    return MapProblem(
        spec=stored_spec(spec.model_copy(update=resolved)),
        groups=population.groups,
        source=source,
        target=target,
        distributions=distributions,
        mixture=population.mixture,
        sample_sizes=table.counts.sum(axis=1).clip(1, 1e12)
        if population.sampled or denoise
        else None,
        raked=joint is None,
        batch=batch,
        notices=tuple(notices),
    )


def _check_order_can_be_kept(spec: MapSpec, features: Sequence[Feature]) -> None:
    if len(features) > 1:
        detail = (
            f"`keep_order` is for a map of one feature, and this has {len(features)}: "
            f"{listed([feature.name for feature in features])}. Choose one with `features`. To "
            "use them all for one model's decisions, make a policy, in which a higher score never "
            "hurts."
        )
    elif is_unordered(features[0]):
        detail = (
            f"`keep_order` needs an order, and the levels of {quoted(features[0].name)} have none. "
            "Give the population one, with `order=` in an upload or `ordered` in JSON."
        )
    elif spec.solver == "dykstra":
        detail = "`keep_order` has a solver of its own. Leave out `solver`."
    else:
        return
    raise InvalidInputError(detail, "/keep_order")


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
        "The population is not marked `sampled`, but `denoise` treated its counts as those of a "
        "sample. If they are from a census, denoising changes records more than is needed, and "
        "gains nothing."
    )
    notices.append(notice("denoised-without-sample", detail))
    return True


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
        detail = (
            f"`auto` left out {names}. The groups can still differ in features that are not "
            "repaired, and the promise does not cover a rule that uses them."
        )
        notices.append(notice("features-left-out", detail))
    return tuple(feature for name, feature in known.items() if name not in left_out)


def with_representatives(feature: Feature, batches: Sequence[Batch]) -> Feature:
    """Each bin stands for the batches' median in it, or if they have too few there, its
    midpoint."""
    if not isinstance(feature, Bins):
        return feature
    representatives = midpoints(feature.edges)
    seen: dict[int, list[tuple[float, float]]] = {}
    for batch in batches:
        codes = batch.cells[:, batch.features.index(feature)]
        counts = add_up(codes, batch.counts, len(representatives))
        for code, median in enumerate(batch.medians[feature.name]):
            # A batch from release 0.1 has medians even of one record.
            if median is not None and (batch.is_weighted or counts[code] >= FEWEST_FOR_MEDIAN):
                seen.setdefault(code, []).append((median, counts[code]))
    for code, medians in seen.items():
        representatives[code] = weighted_median(*np.array(sorted(medians)).T)
    return replace(feature, representatives=tuple(representatives))


def join_source(
    features: tuple[Feature, ...],
    table: Table,
    mixture: FloatArray,
    pooled: Side | None,
    batch_size: float,
) -> tuple[Side, FloatArray, BatchShares | None]:
    """The source, and the groups' and the batches' shares of its cells."""
    shares = np.where(table.shares > NEGLIGIBLE_SHARE, table.shares, 0)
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


def choose_target(
    spec: TargetSpec,
    source: Side,
    batches: Sequence[Batch],
    limits: Limits,
    notices: list[Notice],
) -> Side:
    if spec.kind == "batches":
        target = pool(batches, source.features)
    elif spec.cells is not None and spec.mass is not None:
        require_width([feature.name for feature in source.features], spec.cells, "/target/cells")
        features = tuple(
            _own_points(feature, [cell[column] for cell in spec.cells])
            for column, feature in enumerate(source.features)
        )
        codes = read_cells(features, spec.cells, "/target/cells", notices)
        cells, places = distinct_cells(codes)
        # The given order is kept, for a list of thetas follows it.
        order = np.argsort(np.unique(places, return_index=True)[1])
        mass = add_up(places, np.array(spec.mass), len(cells))
        target = Side(features, cells[order], normalised(mass[order]))
    else:
        target = source  # a barycentre takes its place in the job
    limit_map_cells(len(target.cells), "target", limits)
    return target


def majority_group(mixture: FloatArray, order: int) -> int | None:
    """By the triangle inequality, a group that outweighs the rest is the barycentre of order 1."""
    return int(mixture.argmax()) if order == 1 and mixture.max() > 0.5 + 1e-9 else None


def check_barycentre(
    spec: MapSpec, source: Side, mixture: FloatArray, notices: list[Notice]
) -> None:
    if isinstance(spec.parity.value, list):
        raise InvalidInputError(
            "A barycentre's cells are not known beforehand, so give one `theta`.", "/parity/value"
        )
    if majority_group(mixture, spec.target.order or 1) is not None:
        detail = (
            "One group is over half of the population, so the 1-Wasserstein barycentre is that "
            'group\'s own distribution. For one between the groups, add `"order": 2` to the target.'
        )
        notices.append(notice("barycentre-is-majority", detail))
    elif len(source.cells) > MOST_BARYCENTRE_CELLS:
        raise LimitError(
            f"This barycentre can be found for up to {MOST_BARYCENTRE_CELLS:,} cells, and there "
            f"are {len(source.cells):,}. Use wider bins, or another target.",
            "/target",
        )


def _own_points(feature: Feature, values: Sequence[Scalar]) -> Feature:
    """A target's points are taken as written, for they need not be the source's."""
    if not isinstance(feature, Points):
        return feature
    numbers = set()
    for row, value in enumerate(values):
        try:
            number = read_number(value)
            if number is None:
                raise UnreadableValueError("is empty, and a cell needs a value")
        except UnreadableValueError as error:
            raise InvalidInputError(
                f"In target cell {row}, feature {quoted(feature.name)}: {quoted(value)} {error}.",
                f"/target/cells/{row}",
            ) from None
        numbers.add(number)
    return Points(feature.name, tuple(sorted(numbers)))


def transport_problem(problem: MapProblem) -> Problem:
    """The same problem on arrays alone, with its cost matrix."""
    value = problem.parity[1]
    return Problem(
        source=problem.source.mass,
        target=problem.target.mass,
        cost=problem.distances_from(problem.source.positions, problem.target),
        epsilon=problem.spec["epsilon"],
        families=problem.families,
        parity=Parity(
            problem.spec["parity"]["kind"], np.array(value) if isinstance(value, list) else value
        ),
    )


def cell_order(problem: MapProblem) -> CellOrder:
    return CellOrder(problem.source.positions[:, 0], problem.target.positions[:, 0])
