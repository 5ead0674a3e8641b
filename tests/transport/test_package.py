"""The public functions' examples, and what the package's modules may know of each other."""

import ast
import doctest
import inspect
import subprocess
import sys

import pytest

from evenhand.transport import Parity, certify, certify_coupling
from evenhand.transport.couple import solve_coupling
from evenhand.transport.solve import solve
from tests.transport.generate import tame

PACKAGE = "evenhand.transport."
WITHOUT_SOLVER_CODE = {
    "general",
    "general.certificate",
    "general.problem",
    "parity",
    "parity.certificate",
    "parity.problem",
}


def within_package(modules):
    return {name.removeprefix(PACKAGE) for name in modules if name.startswith(PACKAGE)}


def loaded_by(module):
    code = f"import sys, {module}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


@pytest.mark.parametrize("function", [solve, solve_coupling, certify, certify_coupling])
def test_the_docstring_example_runs_as_written(function):
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, function.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > 0
    assert failed == 0


def test_checking_a_plan_does_not_load_the_solver():
    loaded = loaded_by("evenhand.transport")
    assert not {"scipy.linalg", "evenhand.transport.solve"} & loaded
    assert within_package(loaded) <= WITHOUT_SOLVER_CODE


def test_limiting_threads_does_not_load_lapack():
    assert "scipy.linalg" not in loaded_by("evenhand.transport.numerics")


@pytest.mark.parametrize("function", [certify, certify_coupling])
def test_a_certificate_imports_no_solver_code_even_lazily(function):
    tree = ast.parse(inspect.getsource(inspect.getmodule(function)))
    imported = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert within_package(imported) <= WITHOUT_SOLVER_CODE


@pytest.mark.parametrize("parity", [Parity("none"), Parity("total"), Parity("min_ratio", 0.8)])
def test_a_default_solve_runs_through_few_modules(parity):
    problem, called, before = tame(0, parity), set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: called.add(frame.f_globals.get("__name__", "")))
    try:
        solve(problem, progress=lambda _: None)
    finally:
        sys.setprofile(before)
    assert "parity.newton" in within_package(called)
    assert len(within_package(called)) <= 7
