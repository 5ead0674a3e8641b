import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.core.cells import distinct_cells
from evenhand.core.features import Bins, Fit, Points
from evenhand.population.batch import RunningMedians

seeded = settings(derandomize=True, deadline=None, database=None)
numbers = st.floats(-1e30, 1e30)


@seeded
@given(st.sets(st.integers(-1000, 1000), min_size=1), st.integers(-5000, 5000))
def test_a_number_belongs_to_the_nearest_point(points, quarters):
    points, number = sorted(map(float, points)), quarters / 4
    code, fit = Points("x", tuple(points)).read(number)
    assert code == np.abs(np.array(points) - number).argmin()
    assert (fit == Fit.BEYOND) == (not points[0] <= number <= points[-1])


@seeded
@given(st.sets(numbers, min_size=1, max_size=6))
def test_every_bin_holds_its_low_edge_and_its_representative(inner):
    bins = Bins("x", (-math.inf, *sorted(inner), math.inf))
    assert [bins.read(value)[0] for value in bins.outputs] == list(range(len(inner) + 1))
    assert [bins.read(edge)[0] for edge in sorted(inner)] == list(range(1, len(inner) + 1))


@pytest.mark.parametrize("largest", [9, 900_000])
@pytest.mark.parametrize("width", [1, 3, 40])
def test_distinct_cells_agree_with_numpy(width, largest):
    cells = np.random.default_rng(width).choice([0, 7, largest], (500, width))
    distinct, places = distinct_cells(cells)
    assert (distinct == np.unique(cells, axis=0)).all()
    assert (distinct[places] == cells).all()


@pytest.mark.parametrize(("count", "error"), [(1001, 0), (1_200_000, 1e-4)])
def test_running_medians_agree_with_numpy(count, error):
    values = np.random.default_rng(0).normal(size=count)
    running = RunningMedians((-math.inf, 0, 50, math.inf))
    for chunk in np.array_split(values, 5):
        running.add(chunk, np.ones(len(chunk)))
    expected = [np.median(values[values < 0]), np.median(values[values >= 0])]
    assert running.medians()[:2] == pytest.approx(expected, abs=error, rel=0)
    assert running.medians()[2] is None
