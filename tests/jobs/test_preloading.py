"""The first fit need not wait for its child process to load."""

import pytest

from evenhand.app.background import background_work
from evenhand.app.service import Service
from evenhand.jobs.child import Child
from evenhand.settings import Settings


@pytest.mark.parametrize(
    ("preload", "warm_solver", "expected"), [(True, True, 1), (False, True, 0), (True, False, 0)]
)
def test_the_first_fit_goes_to_a_child_started_before_it(
    tmp_path, monkeypatch, preload, warm_solver, expected
):
    started = []
    monkeypatch.setattr(Child, "start", lambda child: started.append(child))
    monkeypatch.setattr(Child, "run", lambda child, task, watch: child)
    service = Service(Settings(data_dir=tmp_path, preload_fitter=preload))
    service.prepare_schema()
    with background_work(service, warm_solver=warm_solver):
        fitted_by = service.policy_fitter.fit(None)
    service.close()
    assert started.count(fitted_by) == expected
