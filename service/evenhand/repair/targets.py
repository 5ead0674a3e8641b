"""The target of a map: the distribution that the repaired records are to have."""

from collections.abc import Sequence

import numpy as np

from evenhand.errors import InvalidInputError, LimitError, quoted
from evenhand.notices import Notice, notice
from evenhand.repair.batch import Batch
from evenhand.repair.cells import add_up, distinct_cells, read_cells, require_width
from evenhand.repair.features import Feature, Points, Scalar
from evenhand.repair.gaps import normalised
from evenhand.repair.setting import Side
from evenhand.repair.sources import limit_cells, pool
from evenhand.repair.spec import MapSpec, TargetSpec
from evenhand.settings import Limits
from evenhand.tables.values import UnreadableValueError, read_number
from evenhand.transport import FloatArray

MOST_BARYCENTRE_CELLS = 1100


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
    limit_cells(len(target.cells), "target", limits)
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
