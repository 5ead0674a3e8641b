"""The groups' sizes, which a table of percentages needs before it can be pooled or taken for a
sample."""

from collections.abc import Mapping, Sequence

import numpy as np

from evenhand.core.errors import InvalidInputError, quoted
from evenhand.core.notices import Notice, notice
from evenhand.core.people.field_values import split_option
from evenhand.core.values import UnreadableValueError, read_number, refuse_repeats
from evenhand.population.building import per_group, shares_warning
from evenhand.population.counts import Counts
from evenhand.population.options import LayoutOptions
from evenhand.population.published.arithmetic import whole_of


def pool_by_size(
    counts: Counts, sums: Mapping[str, float], options: LayoutOptions, notices: list[Notice]
) -> dict[str, float] | None:
    """Pool the groups as `rest` asks, and return their sizes if the counts do not give them.

    `sums` are each group's, before those with no value were left out.
    """
    pools, pooled = dict(counts.pools), list(dict.fromkeys(counts.pools.values()))
    whole = whole_of(np.array(list(sums.values()))) or whole_of(
        np.array(list(counts.sums().values()))
    )
    whole = whole or (100 if counts.is_percent else None)
    totals = _sizes_in_totals(counts, sums, notices, is_shares=whole is not None)
    given = given_sizes(options, counts.groups, pooled)
    sizes = given if given and given.keys() == pools.keys() else totals
    factors: dict[str, float] = {}
    if whole and options.sampled and totals:
        factors = {group: size / whole for group, size in totals.items()}
    elif (
        whole == 100
        and options.sampled
        and (
            counts.is_percent
            or any(n % 1 for by_group in counts.cells.values() for n in by_group.values())
        )
    ):
        raise InvalidInputError(
            "A sampled population needs counts of people, to tell how much noise it carries, but "
            "these are percentages. Add a total row with each group's sample size.",
            "/query/sampled",
        )
    elif whole and len(pooled) < len(pools):
        if not sizes:
            raise InvalidInputError(
                "The figures are percentages, which cannot be pooled without the groups' sizes. "
                "Give the size of each of the file's groups, as in `group_share=GROUP:SIZE`, or "
                "leave out `rest`.",
                "/query/rest",
            )
        factors = {
            group: size / _pooled(sizes, pools)[pools[group]] for group, size in sizes.items()
        }
    counts.pool(factors)
    if counts.is_percent and not any(
        n % 1 for by_group in counts.cells.values() for n in by_group.values()
    ):
        notices += [
            shares_warning(group, total, 100)
            for group, total in sums.items()
            if abs(total - 100) > 2
        ]
    return given if given and given.keys() != pools.keys() else sizes and _pooled(sizes, pools)


def _pooled(sizes: Mapping[str, float], pools: Mapping[str, str]) -> dict[str, float]:
    return {
        pool: sum(size for group, size in sizes.items() if pools[group] == pool)
        for pool in pools.values()
    }


def given_sizes(
    options: LayoutOptions, unpooled: Sequence[str], pooled: Sequence[str]
) -> dict[str, float] | None:
    """Those of the file's own groups, or of the groups after pooling."""
    sizes: dict[str, float] = {}
    for text in options.group_share:
        group, size = split_option(
            "group_share", text, list(dict.fromkeys([*pooled, *unpooled])), "group"
        )
        refuse_repeats([*sizes, group], "`group_share` of")
        try:
            sizes[group] = read_number(size, ".") or 0
        except UnreadableValueError:
            sizes[group] = 0
        if sizes[group] < 1e-12:
            raise InvalidInputError(f"`group_share` needs a number above 0, not {quoted(size)}.")
    groups = pooled if sizes.keys() <= set(pooled) else unpooled
    return (
        dict(zip(groups, per_group(sizes, groups, "/query/group_share"), strict=True))
        if sizes
        else None
    )


def _sizes_in_totals(
    counts: Counts, sums: Mapping[str, float], notices: list[Notice], *, is_shares: bool
) -> dict[str, float] | None:
    """The Census heads a column of percentages with its count. Other totals must add up."""
    totals = counts.totals
    off = [group for group, total in totals.items() if abs(sums[group] - total) > 0.02 * total]
    are_counts = all(
        total > 102 or (counts.is_percent and 1 < total < 98) for total in totals.values()
    )
    if is_shares and len(off) == len(sums) and are_counts:
        notices.append(notice("sizes-from-totals", "The total row was read as the groups' sizes."))
        return dict(totals)
    for group in off:
        detail = (
            f"The rows of {quoted(group)} add up to {sums[group]:,.10g}, but its total row says "
            f"{totals[group]:,.10g}. Check that no row is missing or counted twice."
        )
        notices.append(notice("total-differs", detail))
    return None
