"""The root finder behind the KL projections."""

import numpy as np
import pytest

from evenhand.transport.block_ascent import decreasing_roots


def test_roots_on_which_plain_newton_diverges():
    roots = np.array([-4000.0, -3.0, 0.0, 2.5, 1e5])

    def equations(point, which):
        offset = point - roots[which]
        return -np.arctan(offset), -1 / (1 + offset**2)

    assert decreasing_roots(equations, np.zeros(5)) == pytest.approx(roots, abs=1e-8)
