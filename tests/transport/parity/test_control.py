"""Progress, cancellation and warm starts."""

from dataclasses import replace

import numpy as np
import pytest

from evenhand.transport import Parity
from evenhand.transport.solve import solve
from tests.transport.checks import solved
from tests.transport.generate import tame


def test_progress_reports_every_step():
    reports = []
    solution, _ = solve(tame(0, Parity("total")), progress=reports.append)
    assert [report.iteration for report in reports] == list(range(1, solution.iterations + 1))
    assert reports[-1].residual < 1e-8 < reports[0].residual


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError, FloatingPointError])
def test_an_error_raised_by_progress_cancels(error):
    seen = []

    def cancel(report):
        seen.append(report.iteration)
        if report.iteration == 2:
            raise error

    with pytest.raises(error):
        solve(tame(0, Parity("total")), progress=cancel)
    assert seen == [1, 2]


@pytest.mark.parametrize(("kind", "value"), [("theta", 0.01), ("min_ratio", 0.8), ("max_tv", 0.05)])
def test_a_nearby_start_saves_steps(kind, value):
    start, _ = solve(tame(0, Parity(kind, 1.02 * value), groups=2, epsilon=0.02))
    problem = tame(0, Parity(kind, value), groups=2, epsilon=0.02)
    fresh, expected = solved(problem)
    warm, certificate = solved(problem, start=start)
    assert warm.iterations < fresh.iterations
    assert certificate.objective == pytest.approx(expected.objective, abs=1e-8)


@pytest.mark.parametrize(
    "spoil", [lambda y: 1e3 * y, lambda y: -y, lambda y: np.nan * y, lambda y: y[:, :1]]
)
def test_a_useless_start_does_no_harm(spoil):
    problem = tame(0, Parity("min_ratio", 0.8))
    fresh, expected = solved(problem)
    _, certificate = solved(problem, start=replace(fresh, multipliers=spoil(fresh.multipliers)))
    assert certificate.objective == pytest.approx(expected.objective, abs=1e-8)
