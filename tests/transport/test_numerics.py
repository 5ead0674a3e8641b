"""The numerical tools that the solvers share."""

import numpy as np
import pytest

from evenhand.transport.numerics import ridge_cholesky, step_to_boundary


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("least", "ridge"), [(0.5, 1e-4), (0.0, 1e-4), (-0.005, 1e-2)])
def test_the_ridge_is_the_first_that_gives_a_factor(least, ridge, dtype):
    axes = np.array([[0.6, 0.8], [-0.8, 0.6]])
    matrix = axes @ np.diag([1, least]) @ axes.T
    factor = np.triu(ridge_cholesky(lambda: np.array(matrix, dtype, order="F"), 1e-4, 10))
    assert factor.dtype == dtype
    assert factor.T @ factor == pytest.approx(matrix + ridge * np.eye(2), abs=1e-6)


def test_a_negative_matrix_has_no_factor():
    with pytest.raises(np.linalg.LinAlgError):
        ridge_cholesky(lambda: -np.eye(2), 1e-4, 10)


def test_a_step_stops_short_of_the_nearest_boundary():
    assert step_to_boundary(0.9, np.array([5.0, -0.5]), np.empty(0)) == 1
    assert step_to_boundary(0.9, np.array([-2.0]), np.array([1.0, -3.0])) == pytest.approx(0.3)
