"""The counts of a long table's one reading, without its totals, ratios and other asides."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from evenhand.core.arrays import FloatArray, IntArray
from evenhand.core.errors import Choice, ChoiceError, InvalidInputError, LimitError, listed, quoted
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, counted, notice
from evenhand.core.people.groups import GroupNames, crossed_name, name_groups
from evenhand.core.values import (
    AmbiguousNumberError,
    UnreadableValueError,
    comparable,
    find_name,
    fold,
    is_missing,
    read_number,
    tidy,
)
from evenhand.population import vocabulary as words_for
from evenhand.population.building import too_many_table_cells
from evenhand.population.counts import DECIMAL_CHOICES, Counts, FeatureColumn, Labels, no_rows
from evenhand.population.options import LayoutOptions, values_by_column
from evenhand.population.published.arithmetic import (
    ENOUGH_EVIDENCE,
    ratios_among,
    totals_among,
    whole_of,
)
from evenhand.population.published.long_table import (
    Dimension,
    LongTable,
    combinations,
    count_combinations,
)
from evenhand.population.published.roles import Roles, choose_roles
from evenhand.tables.read.source import Source

_MOST_FOR_ARITHMETIC = 5_000_000
_MOST_LABELS_TESTED = 2000
_NIL_MARKS = ("-", "–", "—")


class TooManyGroupsError(ChoiceError, LimitError):
    pass


def read_counts(
    table: LongTable, options: LayoutOptions, limits: Limits, notices: list[Notice]
) -> Counts:
    """`table` has only the rows that `where` and `drop` leave."""
    return _Reading(table, options, limits, notices).counts()


class _Reading:
    def __init__(
        self, table: LongTable, options: LayoutOptions, limits: Limits, notices: list[Notice]
    ) -> None:
        self._table, self._options, self._limits, self._notices = table, options, limits, notices
        self._left_out: dict[str, list[str]] = {}
        self._totals: dict[Labels, float] = {}
        chosen = values_by_column("where", options.where, table.names).values()
        self._kept = set(map(comparable, options.keep))
        self._asked_for = self._kept.union(*chosen)
        self._drop_asides()
        roles = choose_roles(self._table, options, limits)
        self._group_names = [group.name for group in roles.groups]
        self._feature_names = [feature.name for feature in roles.features]

    def counts(self) -> Counts:
        self._note_unused_dimensions()
        self._drop_ratios()
        self._drop_total_groups_by_name()
        self._refuse_several_distributions()
        for name in self._feature_names:
            self._drop_total_cells(name)
        for name in self._group_names:
            self._drop_total_groups(name)
        if not len(self._table):
            raise no_rows()
        for group in (
            group for group in self._groups if group.place == "section" and "" in group.labels
        ):
            row = self._table.row_number(int(group.rows_with([""]).argmax()))
            raise InvalidInputError(
                f"The headings in the table name its groups, but row {row} is under none. Give it "
                "a heading, or if one was taken for the header, set `header_row=`."
            )
        self._check_direction()
        counts = self._counted()
        for what, labels in self._left_out.items():
            code = "total-left-out" if what.startswith("total") else "rows-left-out"
            self._notices.append(notice(code, f"Left out the {what}: {listed(labels)}."))
        return counts

    @property
    def _groups(self) -> list[Dimension]:
        return [self._table[name] for name in self._group_names]

    @property
    def _features(self) -> list[Dimension]:
        return [self._table[name] for name in self._feature_names]

    def _matrix(self, down: Sequence[Dimension]) -> FloatArray | None:
        across = [
            dimension for dimension in (*self._groups, *self._features) if dimension not in down
        ]
        size = len(self._table)
        sizes = [count_combinations(side, size) for side in (down, across)]
        return (
            self._table.matrix(down, across)
            if size and sizes[0] * sizes[1] <= _MOST_FOR_ARITHMETIC
            else None
        )

    def _drop(
        self, name: str, what: str, test: Callable[[str], bool], spared: set[str] | None = None
    ) -> None:
        """`what` has a place for the word "rows" or "columns"."""
        dimension = self._table[name]
        spared = self._asked_for if spared is None else spared
        labels = [
            label
            for label in dimension.labels[: _MOST_LABELS_TESTED * 50]
            if test(label) and comparable(label) not in spared
        ]
        if labels:
            what = what.format("columns" if dimension.place == "header" else "rows")
            self._left_out.setdefault(what, []).extend(labels)
            self._table = self._table.where(~dimension.rows_with(labels))

    def _drop_asides(self) -> None:
        """Rows and columns whose names say that they hold no counts."""
        for dimension in self._table.dimensions:
            name, labels, in_header = dimension.name, dimension.labels, dimension.place == "header"
            if (
                not dimension.varies
                or dimension.is_remark
                or dimension.place == "file"
                or len(labels) > _MOST_LABELS_TESTED
                or (dimension.kind == "numbers" and all(label.isdigit() for label in labels))
            ):
                continue
            self._drop(name, "{} of error margins", words_for.is_error_margin)
            if in_header:
                self._drop(
                    name,
                    "summary {}",
                    lambda label: (
                        words_for.is_summary(label) and not fold(label).startswith("average")
                    ),
                )
                self._drop(
                    name,
                    "{} of repeated percentages",
                    partial(words_for.repeats_as_percentages, headings=labels),
                )
            elif find_name(name, self._options.group) is None:
                self._drop(
                    name, "summary {}", lambda label: words_for.is_summary(label) and " " in label
                )
        if not len(self._table):
            raise no_rows()

    def _note_unused_dimensions(self) -> None:
        used = [*self._group_names, *self._feature_names]
        for unused in (
            dimension for dimension in self._table.dimensions if dimension.name not in used
        ):
            if unused.place == "section":
                self._left_out.setdefault("headings with no counts", []).extend(
                    filter(None, unused.labels)
                )
            elif unused.place == "column" and unused.varies:
                self._left_out.setdefault(
                    "columns that follow from the others, as codes and flags do", []
                ).append(unused.name)

    def _drop_ratios(self) -> None:
        table, groups = self._table, self._groups
        if (figures := self._matrix(groups)) is None:
            return
        firsts, places = combinations(groups, len(table))
        names = [
            crossed_name(group.labels[group.codes[row]] for group in groups)
            for row in firsts.tolist()
        ]
        marked = np.bincount(places, table.is_percent) > 0
        hints = [
            bool(mark) or words_for.names_percentages(name)
            for mark, name in zip(marked, names, strict=True)
        ]
        found = [
            row for row in ratios_among(figures, hints) if comparable(names[row]) not in self._kept
        ]
        if found:
            self._left_out["ratios and percentages of other figures"] = [
                names[row] for row in found
            ]
            self._table = table.where(~np.isin(places, found))
            self._group_names = [
                group.name for group in self._groups if group.varies
            ] or self._group_names
        figures = np.nan_to_num(np.delete(figures, found, axis=0))
        is_fractional = (figures % 1).any(axis=1)
        if (
            0 < is_fractional.sum() < len(figures) - 1
            and figures[~is_fractional].sum(axis=1).min() > 150
        ):
            odd = listed(np.delete(np.array(names), found)[is_fractional].tolist())
            detail = (
                f"The figures of {odd} have decimals, and the other groups' have none. If they "
                "are not counts, choose the groups with `keep=`."
            )
            self._notices.append(notice("may-not-be-counts", detail))

    def _drop_total_groups_by_name(self) -> None:
        missing = set(map(comparable, self._options.missing))

        def is_unknown(label: str) -> bool:
            return is_missing(label) or comparable(label) in missing

        for group in self._groups:
            # Where most names begin with "Total", the word says nothing.
            is_telling = (
                2 * sum(map(words_for.is_total, group.labels[:100])) <= len(group.labels) + 1
            )
            if group.place != "file" and is_telling:
                self._drop(group.name, "total {}", words_for.is_total, self._kept)
            if fold(group.name) == "sex":  # Eurostat's total
                self._drop(group.name, "total {}", "T".__eq__, self._kept)
            if group.place != "section":
                self._drop(group.name, "{} with no group", is_unknown, self._kept)
        if not len(self._table):
            raise no_rows()

    def _refuse_several_distributions(self) -> None:
        """Parts that each add up to the same are the same people, counted in different ways."""
        table, used = self._table, [*self._groups, *self._features]
        is_count = ~self._features[0].rows_with(
            list(filter(words_for.is_total, self._features[0].labels[:_MOST_LABELS_TESTED]))
        )
        for part in (
            dimension
            for dimension in table.dimensions
            if dimension.varies and dimension not in used and not dimension.is_remark
        ):
            if (
                len(self._features) > 1
                or 2 * len(part.labels) > len(self._features[0].labels) + 2
                or count_combinations([part, *self._features], len(table))
                > len(self._features[0].labels) + len(part.labels)
            ):
                continue
            sums = np.bincount(part.codes, np.nan_to_num(table.figures) * is_count)
            sizes = np.bincount(part.codes, is_count) / count_combinations(self._groups, len(table))
            largest = np.sort(sums[sizes > 1])[-2:]
            if (
                len(largest) == 2
                and largest[0] > 0.98 * largest[1]
                and (part.place == "section" or largest[0] > 0.998 * largest[1])
            ):
                raise ChoiceError(
                    "The table counts the same people more than once, under "
                    f"{listed([label for label in part.labels if label])}. Choose one with "
                    f"`where={part.name[:60]}:VALUE`.",
                    (
                        Choice({"where": [f"{part.name}:{label}"]}, f"Use only {quoted(label)}.")
                        for label in part.labels
                        if label
                    ),
                )

    def _drop_total_cells(self, name: str) -> None:
        self._set_aside(name, words_for.is_total)
        dimension = self._table[name]
        is_declared = (
            find_name(name, [text.partition(":")[0] for text in self._options.order]) is not None
        )
        if (
            self._options.cumulative
            or is_declared
            or not 2 < len(dimension.labels) <= _MOST_LABELS_TESTED
            or (figures := self._matrix([dimension])) is None
        ):
            return
        labels, is_measured = (
            self._labels_in_order(dimension),
            dimension.kind in ("bands", "numbers"),
        )
        strays = [
            row
            for row, label in enumerate(labels)
            if label
            and not words_for.is_unstated(label)
            and (dimension.is_coded or not words_for.is_measure(label))
        ]
        if not strays or (whole_of(np.nansum(figures, axis=0)) and not is_measured):
            return
        found = totals_among(figures, strays, any_subset=False)
        for row in strays:
            # The size of each group may stand above its percentages.
            if whole_of(np.nansum(figures, axis=0) - figures[row]) and figures[row].min() > 102:
                found[row] = np.inf
        sure = [
            labels[row]
            for row, evidence in found.items()
            if is_measured or evidence >= ENOUGH_EVIDENCE
        ]
        self._set_aside(name, sure.__contains__)
        self._doubt([labels[row] for row in found if labels[row] not in sure], name)

    def _labels_in_order(self, dimension: Dimension) -> list[str]:
        firsts = combinations([dimension], len(self._table))[0]
        return [dimension.labels[code] for code in dimension.codes[firsts].tolist()]

    def _set_aside(self, name: str, is_total: Callable[[str], bool]) -> None:
        """Drop a feature's totals. Each group's largest is kept, to check the rest against."""
        table, dimension = self._table, self._table[name]
        rows = dimension.rows_with(
            list(filter(is_total, dimension.labels[: 50 * _MOST_LABELS_TESTED]))
        )
        for row in (
            np.flatnonzero(rows & ~np.isnan(table.figures)).tolist()
            if len(self._feature_names) == 1
            else ()
        ):
            group = tuple(side.labels[side.codes[row]] for side in self._groups)
            self._totals[group] = max(self._totals.get(group, 0), float(table.figures[row]))
        self._drop(name, "total {}", is_total, set())

    def _drop_total_groups(self, name: str) -> None:
        dimension = self._table[name]
        if dimension.place == "file" or not 2 < len(dimension.labels) <= _MOST_LABELS_TESTED:
            return
        if (figures := self._matrix([dimension])) is None:
            return
        labels = self._labels_in_order(dimension)
        candidates = [
            row for row, label in enumerate(labels) if comparable(label) not in self._kept
        ]
        if len(self._groups) == 1 and (whole := whole_of(np.nansum(figures, axis=1))):
            sizes = np.array([[self._totals.get((label,), 0)] for label in labels])
            people = np.hstack([figures * sizes / whole, sizes])
            found = totals_among(people, candidates, any_subset=True, slack=0.01)
            # The percentages may be of slightly different things, while the sizes add up exactly.
            exact = totals_among(sizes, candidates, any_subset=True, slack=0)
            found |= {
                row: evidence for row, evidence in exact.items() if evidence >= ENOUGH_EVIDENCE
            }
            found = found if sizes.min() > 102 else {}
        else:
            found = totals_among(figures, candidates, any_subset=True)
        sure = [labels[row] for row, evidence in found.items() if evidence >= ENOUGH_EVIDENCE]
        self._drop(name, "total {}", sure.__contains__, self._kept)
        self._doubt([labels[row] for row in found if labels[row] not in sure], name)

    def _doubt(self, labels: Sequence[str], name: str) -> None:
        for label in labels:
            detail = (
                f"{quoted(label)} is the sum of the others, but with such small figures that may "
                "be chance, so it was kept. If it is a total, set "
                f"`drop={name[:60]}:{label[:60]}`."
            )
            self._notices.append(notice("may-be-total", detail))

    def _check_direction(self) -> None:
        """Percentages must add up within each group, and not across the groups."""
        groups, features, given = self._groups, self._features, self._options
        figures = self._matrix(groups)
        turned = Roles(features, groups).as_choice(self._table)
        is_guessed = not (given.group or given.feature or given.groups_in)
        if (
            figures is not None
            and figures.shape[1] > 1
            and not given.cumulative
            and whole_of(figures.sum(axis=0))
            and not whole_of(figures.sum(axis=1))
        ):
            detail = (
                "The figures add up to the whole across the groups, as percentages of each row "
                "would. Those say how each value is shared among the groups, and not how each "
                "group is distributed. Use the table of counts"
            )
            may_turn = is_guessed and (features[0].kind == "words" or groups[0].kind != "words")
            if self._table.is_percent.any() or (
                (figures % 1).any()
                and np.abs(figures.sum(axis=0) / figures.sum(axis=0).mean() - 1).max() < 0.005
            ):
                raise ChoiceError(
                    detail + ", or if the groups are in the rows, set `groups_in=rows`.",
                    [turned] * may_turn,
                )
            self._notices.append(
                notice("adds-up-across-groups", f"{detail}, unless these are counts.")
            )
        elif (
            is_guessed
            and features[0].kind == "words"
            and (
                words_for.names_groups(features[0].name)
                or words_for.names_places(features[0].name)
                or groups[0].kind == "bands"
            )
            and groups[0].place == "header"
        ):
            detail = (
                f"{quoted(features[0].name)} was read as the feature, and the columns as the "
                "groups. If it is the other way round, set `groups_in=rows`."
            )
            self._notices.append(notice("groups-may-be-in-rows", detail))

    def _counted(self) -> Counts:
        table, options, features = self._table, self._options, self._features
        counts = Counts(
            [self._as_column(feature) for feature in features],
            self._limits,
            table.cell(int(table.origins[0]))[0].shown_decimal,
        )
        firsts, places = combinations(self._groups, len(table))
        found = [
            tuple(group.labels[group.codes[row]] for group in self._groups)
            for row in firsts.tolist()
        ]
        self._limit_groups(found, places)
        in_columns = self._groups[0].place == "header"
        final = name_groups(
            found,
            _people_by_group(table, places),
            options.keep,
            options.rest,
            GroupNames(self._limits.max_groups),
            [] if in_columns else self._notices,
        )
        # Groups stay apart until their sizes are known, for percentages cannot simply be added.
        names = [
            name and (crossed_name(group_labels) if options.rest else name)
            for group_labels, name in zip(found, final, strict=True)
        ]
        counts.pools = {
            name: pool for name, pool in zip(names, final, strict=True) if name and pool
        }
        counts.totals = {
            name: self._totals[group_labels]
            for group_labels, name in zip(found, names, strict=True)
            if name and group_labels in self._totals
        }
        rows = np.flatnonzero(np.array([bool(name) for name in names])[places])
        figures = self._without_gaps(rows, places, found)
        if (cells := count_combinations(features, len(table))) > self._limits.max_table_cells:
            raise too_many_table_cells(cells, self._limits)
        labels = zip(
            *(
                [feature.labels[code] for code in feature.codes[rows].tolist()]
                for feature in features
            ),
            strict=True,
        )
        for row, cell, group, figure in zip(
            rows.tolist(), labels, places[rows].tolist(), figures[rows].tolist(), strict=True
        ):
            counts.add(
                cell, names[group] or "", figure, counts.rows.get(cell) or table.row_number(row)
            )
        counts.is_percent = bool(2 * table.is_percent[rows].sum() > len(rows))
        if absent := sum(len(counts.pools) - len(by_group) for by_group in counts.cells.values()):
            detail = (
                f"The file has no row for {counted(absent, 'combination')} of a group and a "
                "value. Each missing count was read as 0."
            )
            self._notices.append(notice("absent-rows-read-as-zero", detail))
        return counts

    def _limit_groups(self, groups: Sequence[Labels], places: IntArray) -> None:
        if len(groups) > (most := self._limits.max_groups) and not self._options.keep:
            largest = np.argsort(-np.bincount(places, np.nan_to_num(self._table.figures)))[:most]
            names = [crossed_name(groups[place]) for place in sorted(largest)]
            raise TooManyGroupsError(
                f"There are more than {most} groups (EVENHAND_MAX_GROUPS). Choose some with "
                "`keep=`, or check `group=`.",
                [
                    Choice(
                        {"keep": names}, f"Keep the {most} largest of the {len(groups):,} groups."
                    )
                ],
            )

    def _as_column(self, dimension: Dimension) -> FeatureColumn:
        options, name = self._options, dimension.name
        if not dimension.is_named and len(self._feature_names) == 1:
            given = [
                feature
                for feature in options.feature
                if find_name(feature, self._table.names) is None
            ]
            name = given[0] if given else name if dimension.place == "column" else "value"
            if not (given or options.feature_name):
                detail = (
                    f"The file does not name its feature, so it is called {quoted(name)}. Set "
                    "`feature_name=` to the name that your records use."
                )
                self._notices.append(notice("feature-unnamed", detail))
        if dimension.is_coded:
            detail = (
                "The file has the Census's line numbers and no labels, so each line is a level. "
                "For bands, download the table with its labels."
            )
            self._notices.append(notice("levels-are-codes", detail))
        return FeatureColumn(name, dimension.name, dimension.decimal, dimension.is_coded)

    def _without_gaps(
        self, rows: IntArray, places: IntArray, groups: Sequence[Labels]
    ) -> FloatArray:
        """A dash is 0 if the group's total leaves nothing for it. Any other gap is refused."""
        table, figures = self._table, self._table.figures.copy()
        sums, gaps = np.bincount(places, np.nan_to_num(figures)), rows[np.isnan(figures[rows])]
        for row in gaps.tolist():
            source, number, column, text = table.cell(int(table.origins[row]))
            is_full = abs(sums[places[row]] - self._totals.get(groups[places[row]], np.inf)) < 0.01
            if not (tidy(text) in _NIL_MARKS and is_full):
                name, lacking = (
                    self._group_names[0],
                    sorted({groups[place][0] for place in places[gaps].tolist()}),
                )
                leave_out = Choice(
                    {"drop": [f"{name}:{label}" for label in lacking]},
                    f"Leave out {listed(lacking)}, where figures are missing.",
                )
                raise _not_a_count(source, number, column, text, leave_out)
        if len(gaps):
            detail = (
                f"In {counted(len(gaps), 'cell')} a dash was read as 0, because the other figures "
                "already add up to the totals."
            )
            self._notices.append(notice("dashes-read-as-zero", detail))
        return np.nan_to_num(figures)


def _not_a_count(
    source: Source, row: int, column: int, text: str, leave_out: Choice
) -> ChoiceError:
    choices = [leave_out]
    reason: object = (
        "is not a count. If the figure is suppressed, it cannot be taken for zero: merge that "
        "band with a neighbour or leave the group out with `keep=`; write 0 for a true zero. "
        "If this column holds no counts, say what does with `group=`, `count=` and `feature=`"
    )
    try:
        if (
            number := read_number(words_for.without_flag(tidy(text)), source.decimal(column))
        ) is not None:
            reason = "is negative, and a count cannot be"
            if number <= -111_111_111:
                reason = (
                    "is the Census's code for a suppressed figure. Merge or leave out that band"
                )
    except AmbiguousNumberError as error:
        reason, choices = error, DECIMAL_CHOICES
    except UnreadableValueError:
        pass
    return ChoiceError(source.bad_cell(row, column, text, reason).detail, choices)


def _people_by_group(table: LongTable, places: IntArray) -> list[float]:
    """Shares do not tell how many people they stand for, so those are taken to be many."""
    figures = np.nan_to_num(table.figures)
    sums = np.bincount(places, figures)
    are_counts = not table.is_percent.any() and (figures == figures.round()).all()
    return [float(total) if are_counts else np.inf for total in sums]
