"""No warning code and no setting goes without a test.

Codes are read from the source's syntax, whatever its files and helpers are called. A code that the
scan cannot trace is a failure too, so none can slip past it.
"""

import ast
from functools import cache
from pathlib import Path

import pytest

from evenhand.settings import Settings

HERE = Path(__file__).resolve()
SOURCE = HERE.parents[1] / "service/evenhand"


def parsed(paths):
    return {path: ast.parse(path.read_text("utf-8")) for path in sorted(paths)}


@cache
def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def is_name(node, name):
    return isinstance(node, ast.Name) and node.id == name


def assigned(scope, name):
    return [
        node.value
        for node in nodes(scope, ast.Assign, ast.AnnAssign, ast.NamedExpr)
        for target in getattr(node, "targets", None) or [node.target]
        if is_name(target, name)
    ]


class Scan:
    """The texts that can reach the `code` of `notice`, and the places where that is not plain."""

    def __init__(self, modules):
        self.modules, self.codes, self.untraced = modules, set(), []
        self._followed = set()
        self._follow("notice", "code", 0)

    def _follow(self, function, parameter, position):
        if (function, parameter) in self._followed:
            return
        self._followed.add((function, parameter))
        for path, module in self.modules.items():
            aliases = [a.asname for a in nodes(module, ast.alias) if a.name == function]
            for call in nodes(module, ast.Call):
                called = getattr(call.func, "id", None) or getattr(call.func, "attr", "")
                if called in (function, *aliases):
                    named = [k.value for k in call.keywords if k.arg == parameter]
                    given = named or call.args[position : position + 1]
                    if not (given and self._trace(given[0], call, module)):
                        self.untraced.append(f"{path}:{call.lineno}")

    def _trace(self, value, call, module):
        if is_text(value):
            self.codes.add(value.value)
            return True
        if isinstance(value, ast.IfExp):
            return all(self._trace(branch, call, module) for branch in (value.body, value.orelse))
        return isinstance(value, ast.Name) and self._trace_variable(value.id, call, module)

    def _trace_variable(self, name, call, module):
        # Looked up in a table by the same call, it can only be one of the table's keys.
        for lookup in nodes(call, ast.Subscript):
            tables = assigned(module, ast.unparse(lookup.value))
            if is_name(lookup.slice, name) and [type(table) for table in tables] == [ast.Dict]:
                return all(self._trace(key, call, module) for key in tables[0].keys)

        functions = nodes(module, ast.FunctionDef, ast.AsyncFunctionDef)
        scope = [module, *(f for f in functions if call in ast.walk(f))][-1]
        values = assigned(scope, name)
        stores = [n for n in ast.walk(scope) if is_name(n, name) and isinstance(n.ctx, ast.Store)]
        parameters = [a.arg for a in nodes(scope.args, ast.arg)] if scope is not module else []
        if name in parameters:
            # The function passes a code on, so its callers are read as those of `notice` are.
            self._follow(scope.name, name, parameters.index(name) - (parameters[0] == "self"))
        elif not values:
            values = assigned(module, name) if not stores else []
            return bool(values) and all(self._trace(value, call, module) for value in values)
        return len(values) == len(stores) and all(self._trace(v, call, module) for v in values)


@pytest.fixture(scope="module")
def tests():
    return parsed(set(HERE.parent.rglob("test_*.py")) - {HERE}).values()


def test_every_warning_code_is_named_in_a_test(tests):
    scan = Scan(parsed(SOURCE.rglob("*.py")))
    assert not scan.untraced, "write the code as a string where `notice` is called"
    assert len(scan.codes) >= 40, "the scan has lost sight of the source"
    named = {node.value for test in tests for node in ast.walk(test) if is_text(node)}
    assert sorted(scan.codes - named) == []


def test_every_setting_is_set_in_a_test(tests):
    """As a keyword or a dictionary's key. To find its name in a message is not to set it."""
    keywords = {node.arg for test in tests for node in nodes(test, ast.keyword)}
    tables = [node for test in tests for node in nodes(test, ast.Dict)]
    keys = {key.value for table in tables for key in table.keys if is_text(key)}
    assert sorted(Settings.model_fields.keys() - keywords - keys) == []


@pytest.mark.parametrize(
    ("source", "codes"),
    [
        ("notice('a', d); notices.notice(detail=d, code='b')", "ab"),
        ("from notices import notice as warn\nwarn('a' if x else 'b', d)", "ab"),
        ("def f():\n code = 'a' if x else 'b'\n notice(code, d)", "ab"),
        ("CODE = 'a'\ndef f(): notice(CODE, d)", "a"),
        ("def f(where, code): notice(code, where)\nf('above', 'a'); f('below', code='b')", "ab"),
        ("WORDS = {'a': 1, 'b': 2}\ndef f(seen): [notice(c, WORDS[c]) for c in seen]", "ab"),
        ("notice(f'{what}-left-out', d)", None),
        ("def f(seen): [notice(code, d) for code in seen]", None),
        ("def f():\n code = 'a'\n code += 'b'\n notice(code, d)", None),
        ("def f(code): notice(code, d)\nf(choose())", None),
    ],
)
def test_the_scan_finds_every_code_or_says_that_it_cannot(source, codes):
    scan = Scan({"example.py": ast.parse(source)})
    assert (None if scan.untraced else "".join(sorted(scan.codes))) == codes
