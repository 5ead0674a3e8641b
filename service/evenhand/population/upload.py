"""From uploaded files to a population, under any number of sets of options."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from evenhand.core.cells import merge_cells
from evenhand.core.errors import InvalidInputError, listed, quoted
from evenhand.core.features import Feature
from evenhand.core.limits import Limits
from evenhand.core.notices import Notice, notice
from evenhand.core.people.rows import no_such_value
from evenhand.core.values import comparable, find_name, fold, limit_name, refuse_repeats, tidy
from evenhand.population.binning import disclosure_warning, rare_names_warning, with_auto_bins
from evenhand.population.building import check_counts, check_groups, limit_features
from evenhand.population.counts import Counts, no_rows, refuse_if_cumulative, undo_cumulation
from evenhand.population.labels import (
    Declared,
    declared_features,
    read_labels,
    settle_overlaps,
    unanswered,
)
from evenhand.population.model import Population, Table
from evenhand.population.options import LayoutOptions, PeopleOptions, values_by_column
from evenhand.population.published.layout import Layout
from evenhand.population.published.long_table import LongTable, key_of
from evenhand.population.published.melting import melt, stacked
from evenhand.population.published.reading import read_counts
from evenhand.population.published.roles import NotATableError, may_be_people, not_a_table
from evenhand.population.published.sheet import SheetReader
from evenhand.population.sizes import given_sizes, pool_by_size
from evenhand.population.survey import (
    CountedPeople,
    count_people,
    group_choices,
    summary_of,
    without_twins,
)
from evenhand.tables.files import File
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.read.source import Source

# A longer file whose first rows are not a table is not read to its end.
_FIRST_ROWS = 5000
# A larger file of people is read once, and suggestions are tried on a summary of it.
_SMALL_FILE_BYTES = 50_000


class NamedFile(NamedTuple):
    name: str | None
    file: File


class UploadReader:
    """It keeps what it has parsed, so that other options can be tried at little cost."""

    def __init__(self, files: Sequence[NamedFile], limits: Limits) -> None:
        self._files, self._limits = files, limits
        self._layouts: dict[tuple[int, str], Layout] = {}
        self._tables: dict[object, LongTable] = {}
        self._people: dict[str, Source] = {}
        self.figures_read = 0
        """A measure of the work done so far."""

    def read(
        self, options: LayoutOptions, notices: list[Notice], *, as_trial: bool = False
    ) -> Population:
        earlier = len(notices)
        try:
            return self._read(options, notices, as_trial=as_trial)
        except InvalidInputError as error:
            has_columns = options.may_be_one_row_per_person and options.feature
            if options.is_one_row_per_person or not has_columns:
                raise
            # A survey tool's export has several header rows too.
            del notices[earlier:]
            try:
                return self._read(PeopleOptions(**dict(options)), notices, as_trial=as_trial)
            except InvalidInputError:
                raise error from None

    def _read(self, options: LayoutOptions, notices: list[Notice], *, as_trial: bool) -> Population:
        _refuse_clashes(options, len(self._files))
        if options.is_one_row_per_person:
            with self._open_people(options, notices, as_trial=as_trial) as source:
                declared = declared_features(options, source.columns)
                people = count_people(source, options, declared, self._limits, notices)
            population = _population(people.counts, declared, options, notices, people)
        else:
            try:
                table = self._chosen_rows(options, self._long_table(options))
                self.figures_read += len(table)
                notices += table.notices
                counts = read_counts(table, options, self._limits, notices)
            except NotATableError as error:
                if len(self._files) == 1 and not (
                    options.group or options.count or options.groups_in or options.header_rows
                ):
                    with self._open_people(options, [], as_trial=True) as source:
                        error.choices += group_choices(source, self._limits)
                raise
            if (
                options.feature_name
                and len(counts.columns) == 1
                and find_name(options.feature_name, _described(options))
            ):
                counts.columns[0] = counts.columns[0]._replace(name=options.feature_name)
            declared = declared_features(
                options, list({fold(n): n for n in (*table.names, *counts.names)}.values())
            )
            population = _population(counts, declared, options, notices, None)
        return replace(
            _renamed(population, options.feature_name),
            files=tuple(filter(None, (file.name for file in self._files))),
        )

    @contextmanager
    def _open_people(
        self, options: LayoutOptions, notices: list[Notice], *, as_trial: bool
    ) -> Iterator[Source]:
        file, wanted = self._files[0].file, [*options.group, *options.feature]
        if not as_trial or file.seek(0, 2) <= _SMALL_FILE_BYTES:
            with open_table(file, options, wanted, self._limits, notices) as source:
                yield without_twins(source)
            return
        if (key := _reading_key(options)) not in self._people:
            with open_table(file, options, wanted, self._limits, []) as source:
                self._people[key] = summary_of(without_twins(source))
        yield self._people[key]

    def _long_table(self, options: LayoutOptions) -> LongTable:
        layouts = [self._layout(place, options) for place in range(len(self._files))]
        if not all(len(layout.sheet.body) for layout in layouts):
            raise no_rows()
        figures = tuple(tuple(layout.figure_columns(options)) for layout in layouts)
        if not all(figures):
            raise not_a_table(None)
        if (key := (_reading_key(options), figures)) not in self._tables:
            tables = [
                melt(layout, columns) for layout, columns in zip(layouts, figures, strict=True)
            ]
            self.figures_read += sum(map(len, tables))
            self._tables[key] = (
                tables[0]
                if len(tables) == 1
                else stacked(dict(zip(self._group_names(options), tables, strict=True)))
            )
        return self._tables[key]

    def _layout(self, place: int, options: LayoutOptions) -> Layout:
        if (key := (place, _reading_key(options))) not in self._layouts:
            notices: list[Notice] = []
            wanted = [*options.group, *options.feature, *filter(None, [options.count])]
            with open_table(
                self._files[place].file, options, (), self._limits, notices, as_grid=True
            ) as grid:
                reader = SheetReader(grid, options, notices)
                if not (wanted or options.groups_in or options.where) and (
                    start := reader.first_rows(_FIRST_ROWS)
                ):
                    _refuse_if_people(Layout(start), options)
                self._layouts[key] = Layout(reader.whole())
        return self._layouts[key]

    def _chosen_rows(self, options: LayoutOptions, table: LongTable) -> LongTable:
        """Each step is kept, as the next options to be tried will start with the same."""
        whole = table
        for option, texts in (("where", options.where), ("drop", options.drop)):
            for name, values in values_by_column(option, texts, table.names).items():
                if (key := (id(table), option, name, frozenset(values))) not in self._tables:
                    labels = {label: comparable(label) for label in whole[name].labels}
                    for value in sorted(values - set(labels.values())):
                        raise no_such_value(option, name, value, list(labels)[:500])
                    named = table[name].rows_with(
                        [label for label, form in labels.items() if form in values]
                    )
                    self._tables[key] = table.where(named == (option == "where"))
                table = self._tables[key]
        if not len(table):
            raise InvalidInputError("No row is left by `where` and `drop` together. Check them.")
        return table

    def _group_names(self, options: LayoutOptions) -> list[str]:
        stems = [PurePosixPath((file.name or "").removesuffix(".gz")).stem for file in self._files]
        names = list(map(tidy, options.group_name or stems))
        if (
            len(names) != len(self._files)
            or not all(names)
            or len(set(map(fold, names))) < len(names)
        ):
            raise InvalidInputError(
                f"Name the group of each of the {len(self._files)} files, in order and each "
                "differently: `group_name=A&group_name=B`.",
                "/query/group_name",
            )
        return names


def _reading_key(options: LayoutOptions) -> str:
    return options.model_dump_json(include=set(ReadOptions.model_fields))


def _described(options: LayoutOptions) -> list[str]:
    return list(
        {
            fold(text.partition(":")[0])
            for text in (*options.bins, *options.order, *options.categorical)
        }
    )


def _refuse_if_people(layout: Layout, options: LayoutOptions) -> None:
    if not (figures := layout.figure_columns(options)):
        raise not_a_table(None)
    table = melt(layout, figures)
    if may_be_people(table, key_of(table.dimensions, len(table))):
        raise not_a_table(table)


def _refuse_clashes(options: LayoutOptions, files: int) -> None:
    people = options.is_one_row_per_person
    if options.weight and not people:
        raise InvalidInputError("`weight` is for one row per person: give `group`, and no `count`.")
    if options.cumulative and people:
        raise InvalidInputError("`cumulative` is for tables of counts. Add `count`.")
    if (files > 1 and options.group and options.group != ["file"]) or (files > 1 and people):
        raise InvalidInputError(
            "With several files, each is one group's table of counts. Leave out `group`."
        )
    if files == 1 and options.group_name:
        raise InvalidInputError("`group_name` is for several files, one for each group.")
    refuse_repeats([*options.group, *filter(None, [options.count]), *options.feature], "column")


def _population(
    counts: Counts,
    declared: Declared,
    options: LayoutOptions,
    notices: list[Notice],
    people: CountedPeople | None,
) -> Population:
    limits, places = counts.limits, range(len(counts.columns))
    limit_features(len(places), limits)
    refuse_repeats(counts.names, "feature")
    for name in sorted(declared.names - set(map(fold, counts.names))):
        raise InvalidInputError(
            f"An option describes {quoted(name)}, which is not a `feature`. Add it."
        )
    if options.cumulative:
        undo_cumulation(counts)
    elif options.cumulative is None and not people:
        refuse_if_cumulative(counts)
    for place in places:
        if not declared.are_levels(counts.names[place]) and not (
            people and fold(counts.names[place]) in declared.names
        ):
            settle_overlaps(counts, place, options, notices)
    sums = counts.sums()
    for place in places:
        if unknown := unanswered(counts, place, declared, options):
            amount, name = counts.drop(place, unknown), quoted(counts.names[place])
            detail = f"Left out {amount:,.10g} with no value of {name}: {listed(sorted(unknown))}."
            notices.append(notice("skipped", detail))
    if not counts.cells:
        raise no_rows()
    sizes = (
        pool_by_size(counts, sums, options, notices)
        if not people
        else given_sizes(options, counts.groups, counts.groups)
    )
    groups = sorted(counts.groups) if people else counts.groups
    check_groups(groups, limits)
    features, table = _table(counts, groups, declared, options, notices)
    shares = (sizes and tuple(sizes[group] for group in groups)) or None
    sampled = bool(people) if options.sampled is None else options.sampled
    if people and options.weight:
        # Weights say how the groups mix, but the noise is that of the effective sample.
        shares = shares or tuple(table.counts.sum(axis=1).tolist())
        scale = [people.effective_sizes.get(group, 0) / (sums[group] or 1) for group in groups]
        table = Table(table.features, table.cells, table.counts * np.array(scale)[:, None])
    check_counts(table, groups, sampled, [] if people else notices)
    population = Population(tuple(groups), features, (table,), shares, sampled)
    if people:
        # Automatic bins will merge the cells, but will leave the names as they are.
        cell_sizes = people.people_per_cell.values()
        crowding = [] if declared.automatic else disclosure_warning(cell_sizes)
        notices += crowding or rare_names_warning(
            features, people.people_per_cell, people.people_per_group
        )
    if declared.automatic:
        return with_auto_bins(
            population, [n for n in counts.names if fold(n) in declared.automatic]
        )
    return population


def _table(
    counts: Counts,
    groups: Sequence[str],
    declared: Declared,
    options: LayoutOptions,
    notices: list[Notice],
) -> tuple[tuple[Feature, ...], Table]:
    for text in (*groups, *counts.names, *{label for cell in counts.cells for label in cell}):
        limit_name(text)
    read = [
        read_labels(counts, place, declared, options, notices)
        for place in range(len(counts.columns))
    ]
    cells = [
        [codes[label] for (_, codes), label in zip(read, c, strict=True)] for c in counts.cells
    ]
    figures = [[by_group.get(group, 0.0) for by_group in counts.cells.values()] for group in groups]
    features = tuple(feature for feature, _ in read)
    names = tuple(feature.name for feature in features)
    return features, Table(names, *merge_cells(np.array(cells, np.int64), np.array(figures)))


def _renamed(population: Population, name: str | None) -> Population:
    if name is None:
        return population
    if len(population.features) > 1 or not (name := tidy(name)):
        raise InvalidInputError("`feature_name` names the feature of a table that has just one.")
    (feature,), (table,) = population.features, population.tables
    return replace(
        population,
        features=(replace(feature, name=name),),
        tables=(replace(table, features=(name,)),),
    )
