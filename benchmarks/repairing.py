"""Frames in and out of the service."""

import io

import pandas as pd

from benchmarks.common import Json
from evenhand.tables.write.media import PARQUET
from tests.support.api import Api, ok


def population_of(
    api: Api, people: pd.DataFrame, tables: list[list[str]], *, sampled: bool
) -> Json:
    """One table of counts for each list of features."""
    written = []
    for features in tables:
        counts = people.groupby([*features, "group"]).size().unstack(fill_value=0)
        written.append(
            {
                "features": features,
                "cells": counts.index.to_frame().to_numpy().tolist(),
                "counts": {str(group): counts[group].tolist() for group in counts},
            }
        )
    return api.population({"tables": written, "sampled": sampled})


def batch_of(api: Api, population: Json, records: pd.DataFrame) -> Json:
    return ok(api.upload_batch(population, records.to_parquet(index=False)), 201)


def split(api: Api, repair: Json, records: pd.DataFrame) -> pd.DataFrame:
    """Every outcome of every record, with `_index` and `_weight`."""
    reply = api.project_file(repair, records.to_parquet(index=False), PARQUET, mode="split")
    return pd.read_parquet(io.BytesIO(reply.raise_for_status().content))
