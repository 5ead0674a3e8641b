"""The use cases that read a file."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evenhand.app import inputs
from evenhand.app.catalogue import View
from evenhand.app.hot_maps import HotMap
from evenhand.app.service import Service
from evenhand.errors import TooLargeError
from evenhand.notices import Notice
from evenhand.repair.batch import BatchCounter, features_present
from evenhand.repair.columns import read_column, read_weights
from evenhand.repair.file_projection import FileProjection
from evenhand.repair.layouts.upload import read_population, wanted_columns
from evenhand.repair.projector import ProjectionOptions
from evenhand.repair.records import tally_notices
from evenhand.tables import media
from evenhand.tables.ahead import one_ahead
from evenhand.tables.options import LayoutOptions, ReadOptions
from evenhand.tables.reading import open_table
from evenhand.tables.rewrite import Rewrite
from evenhand.tables.spool import File
from evenhand.tables.writing import write_table


def upload_population(service: Service, file: File, options: LayoutOptions) -> View:
    notices: list[Notice] = []
    with open_table(file, options, wanted_columns(options), service.settings, notices) as source:
        population = read_population(source, options, service.settings, notices)
    return inputs.store_population(service, population, options.name, notices)


def upload_batch(
    service: Service,
    file: File,
    options: ReadOptions,
    population_id: str,
    weight: str | None,
    name: str | None,
) -> View:
    features = inputs.load_population(service, population_id).features
    notices: list[Notice] = []
    with open_table(file, options, [f.name for f in features], service.settings, notices) as source:
        present = features_present(features, source.columns, notices)
        places = [source.column(feature.name) for feature in present]
        weights = None if weight is None else source.column(weight)
        counter = BatchCounter(present, service.settings)
        for chunk in source.chunks():
            read = [
                read_column(f, source, chunk, at) for f, at in zip(present, places, strict=True)
            ]
            counter.add(
                np.column_stack([column.codes for column in read]),
                np.column_stack([column.fits for column in read]),
                np.column_stack([column.numbers for column in read]),
                np.ones(len(chunk)) if weights is None else read_weights(source, chunk, weights),
            )
    return inputs.store_batch(service, population_id, counter, name, notices)


@dataclass(frozen=True)
class ProjectedFile:
    media_type: str
    statuses: dict[str, int]
    notices: list[Notice]


def project_file(
    service: Service,
    hot: HotMap,
    file: File,
    out: File,
    reading: ReadOptions,
    options: ProjectionOptions,
    media_type: str | None,
    *,
    escape_formulas: bool,
) -> ProjectedFile:
    """Writes the whole reply to `out`, so that an error in the last row is still an error."""
    notices: list[Notice] = []
    limits, wanted = service.settings, [*hot.projector.names, *filter(None, [options.key])]
    with open_table(file, reading, wanted, limits, notices) as source:
        projection = FileProjection(hot.projector, source, options)
        media_type = media_type or (media.PARQUET if source.kind == "parquet" else media.CSV)

        def limited(pieces: Iterator[Rewrite]) -> Iterator[Rewrite]:
            for piece in pieces:
                if out.tell() > limits.max_file_bytes:
                    raise TooLargeError(
                        f"The repaired file would be over {limits.max_file_bytes:,} bytes "
                        "(EVENHAND_MAX_FILE_BYTES). Send it in parts, or use `mode=sample`."
                    )
                yield piece

        names = [*source.columns, *projection.added_names]
        with one_ahead(source.chunks()) as chunks, one_ahead(projection.pieces(chunks)) as pieces:
            write_table(out, media_type, names, limited(pieces), escape_formulas=escape_formulas)
    counts = enumerate(projection.traffic.tolist())
    service.traffic.count(hot.id, [(cell, count) for cell, count in counts if count])
    notices += tally_notices({**projection.statuses, "rounded": projection.rounded})
    return ProjectedFile(media_type, dict(projection.statuses), notices)
