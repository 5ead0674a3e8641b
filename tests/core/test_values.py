import math

import pandas as pd
import pytest

from evenhand.core.features import infer_feature
from evenhand.core.values import AmbiguousNumberError, UnreadableValueError, read_number
from evenhand.errors import InvalidInputError


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("$12,500", 12_500),
        ("12.500 €", 12_500),
        ("1,234,567.5", 1_234_567.5),
        ("1.234.567,5", 1_234_567.5),
        ("12,34,567", 1_234_567),
        ("1\xa0234,5", 1234.5),
        ("0,125", 0.125),
        ("1.234", 1.234),
        (" 12,5 % ", 12.5),
        ("($1,200.00)", -1200),
        ("−3", -3),
        ("２４．５", 24.5),
        ("1E+3", 1000),
        (" n/a ", None),
    ],
)
def test_numbers(text, number):
    assert read_number(text) == number


@pytest.mark.parametrize(
    "text", ["inf", "1e999", "1_000", "1,2,3", "1 2", "01.02.2024", "--1", "$"]
)
def test_what_is_no_number(text):
    with pytest.raises(UnreadableValueError):
        read_number(text)


def test_doubt_is_never_settled_by_guessing():
    with pytest.raises(AmbiguousNumberError):
        read_number("1,234")
    assert (read_number("1,234", "."), read_number("1,234", ",")) == (1234, 1.234)


ABOVE_45 = math.nextafter(45, 46)


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        (
            "Under 5 years|5 to 17 years|18 and 19 years|20 years|21 years and over",
            [None, 5, 18, 20, 21, None],
        ),
        ("$1 to $9,999 or loss|$10,000 to $14,999|$15,000 or more", [None, 10_000, 15_000, None]),
        ("Aged 4 years and under|Aged 5 to 9 years|Aged 10 years and over", [None, 5, 10, None]),
        ("£0 to under £100|£100 but under £250|£250+", [0, 100, 250, None]),
        (
            "15 hours or less worked|16 to 30 hours worked|31 or more hours worked",
            [None, 16, 31, None],
        ),
        ("Y_LT1|Y1|Y2-4|Y_GE5", [None, 1, 2, 5, None]),
        ("Less than 15 years|From 15 to 64 years|65 years or over", [None, 15, 65, None]),
        ("Less than 25|25 - 45|Greater than 45", [None, 25, ABOVE_45, None]),
        ("25-44|15-24|over 45", [15, 25, 45, None]),
        ("Less than 30 minutes|30 to 59 minutes|60 or more minutes", [None, 30, 60, None]),
        (".Under 5 years|.5 to 9 years", [None, 5, 10]),
        ("15-24|25-44", [15, 25, 45]),
        ("0-10|10-45", [0, 10, ABOVE_45]),
        ("0.0-0.9|1.0-1.9", [0, 1, 2]),
        ("<10k|10-20k|20k+", [None, 10_000, 20_000, None]),
        ("unter 10.000|10.000 bis unter 20.000|20.000 und mehr", [None, 10_000, 20_000, None]),
        ("-10 to -1|0|1 to 10", [-10, 0, 1, 11]),
        ("0-9|20-29", [0, 10, 20, 30]),
    ],
)
def test_band_labels(labels, edges):
    assert infer_feature("x", labels.split("|"), []).describe()["edges"] == edges


@pytest.mark.parametrize("right", [True, False])
def test_bins_agree_with_the_pandas_cut_that_labelled_them(right):
    values = pd.Series([-3, 0, 0.1, 2.5, 2.6, 10, 11])
    labels = pd.cut(values, [-math.inf, 0, 2.5, 10, math.inf], right=right)
    feature = infer_feature("x", map(str, labels.cat.categories), [])
    assert [feature.read(value)[0] for value in values] == list(labels.cat.codes)


@pytest.mark.parametrize(
    "labels", ["Under 18|Under 5|18+", "15-24|24-34|35-44", "10 or less|10-20"]
)
def test_overlaps_are_refused(labels):
    with pytest.raises(InvalidInputError, match="overlap"):
        infer_feature("x", labels.split("|"), [])
