"""Fitting and deciding in this process, for tests of many fits or of a fit's parts."""

import warnings

import numpy as np
import pandas as pd

import evenhand
from evenhand.client import EvenhandWarning
from evenhand.core.columns import ValueColumn
from evenhand.fitting.policies.fit import fit_and_certify
from evenhand.fitting.policies.inputs import read_people_inputs
from evenhand.fitting.policies.spec import PolicySpec
from evenhand.serving.policy_format import export_policy
from evenhand.settings import Settings
from evenhand.transport.numerics import single_threaded

NUMBER_KINDS = "iuf"
LARGEST_NUMBER = 1e100


class UniformColumn(ValueColumn):
    """Numbers alone or texts alone, read in bulk. One by one, they would take as long as a fit."""

    def __init__(self, name, values, series):
        super().__init__(name, values)
        self._series = series

    def plain_numbers(self, labels=()):
        if self._series.dtype.kind not in NUMBER_KINDS:
            return np.full(len(self._series), np.nan)
        numbers = self._series.to_numpy(float, na_value=np.nan)
        return np.where(np.abs(numbers) <= LARGEST_NUMBER, numbers, np.nan)

    def distinct(self, rows=None):
        series = self._series if rows is None else self._series.iloc[rows]
        places, found = pd.factorize(series, use_na_sentinel=False)
        return as_values(found.to_series()), places.astype(np.int64)


def as_values(series):
    return series.astype(object).where(series.notna(), None).tolist()


class FrameColumns:
    def __init__(self, frame):
        self._frame = frame
        self.names = list(frame)

    def __len__(self):
        return len(self._frame)

    def column(self, name):
        series = self._frame[name]
        if series.dtype.kind in NUMBER_KINDS or isinstance(series.dtype, pd.StringDtype):
            return UniformColumn(name, as_values(series), series)
        return ValueColumn(name, as_values(series))


def inputs_of(survey, records=None, weight=None, **options):
    for name in ("cut_offs", "select_shares"):
        if name in options:
            options[name] = np.atleast_1d(options[name]).tolist()
    surveyed = None if survey is None else {"group": "group", "weight": weight}
    spec = PolicySpec.model_validate({"score": "score", "survey": surveyed} | options)
    tables = (None if frame is None else FrameColumns(frame) for frame in (survey, records))
    return read_people_inputs(spec, *tables, Settings(), [])


def fit(survey, records=None, **options):
    with single_threaded():
        return fit_and_certify(inputs_of(survey, records, **options))


def outcomes(policy, frame):
    """By the score alone, and under the policy."""
    with warnings.catch_warnings(action="ignore", category=EvenhandWarning):
        decided = evenhand.load(export_policy(policy)).decide(frame)
    return decided["_outcome_before"].to_numpy(), decided["_outcome"].to_numpy()
