"""Many JSON records, decided in blocks, get what they would get one at a time."""

import random
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from evenhand.core import records as core_records
from evenhand.core.errors import InvalidInputError
from evenhand.core.features import Bins, Levels
from evenhand.serving import block_decisions
from evenhand.serving.block_decisions import BlocksDecision
from evenhand.serving.deciding import Decider
from evenhand.serving.group_model import Curve, GroupModel, Lookup
from evenhand.serving.policies import Baseline, DecisionRule, Description, OutcomeChances, Policy
from evenhand.serving.record_decisions import RecordsDecision

CASES = 200
BLOCK = 8
BLANKS = [None, "", " n/a ", "?", float("nan")]
READABLE = [*BLANKS, "none", -9, "-9", 0, -0.0, "44%", " 7 ", "$1,200.50", 10**18, 1e100, "0010"]
UNREADABLE = ["refused", "1,234", "3+", True, [1], {"a": 1}, 10**100 + 10**90, 10**400, 1e300]
MISSING_OPTIONS = [{"*": [-9, "refused"]}, {"JOB": ["care"]}, {"note": ["x"]}, {"nothing": [1]}]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(core_records, "RECORDS_AT_ONCE", BLOCK)
    monkeypatch.setattr(block_decisions, "RECORDS_AT_ONCE", BLOCK)
    monkeypatch.setattr(block_decisions, "_MOST_KEPT_BYTES", 1000)


def some_decider(seed):
    draw = random.Random(seed)
    normal = np.random.default_rng(seed).normal

    def blank():
        return draw.choice([None, normal(size=2)])

    job = Levels("job", ("care", "tech", "0010", 7, True))
    age = Bins("age", (0, 30, 50, 120), ("young", None, "old"))
    terms = (
        Curve("hours", (10.0, 35.0, 60.0), normal(size=(3, 2)), blank()),
        Lookup((job,), np.arange(5)[:, None], normal(size=(5, 2)), blank()),
        Curve("savings", (0.0, 900.0), normal(size=(2, 2)), blank()),
        Lookup((age,), np.arange(3)[:, None], normal(size=(3, 2))),
        Lookup((job, age), np.array([[0, 0], [1, 2]]), normal(size=(2, 2))),
    )
    cut_offs = draw.choice([(0.5,), (0.6, 0.3, 0.45)])
    rule = DecisionRule(
        score="score",
        better=draw.choice(["higher", "lower"]),
        given_cut_offs=cut_offs,
        moves=draw.choice(["any", "up"]),
        max_adjustment=draw.choice([None, 0.1]),
        groups=("A", "B", "C"),
        model=GroupModel(normal(size=2), terms),
        coefficients=normal(0, 0.3, (len(cut_offs), 3)),
        missing=draw.choice([None, None, {"hours": [-9]}]),
    )
    if len(cut_offs) == 1 and draw.random() < 0.5:
        rule = replace(rule, outcome_chances=OutcomeChances((0, 1), (0.1, 0.9)), constant=0.01)
    sizes = [4, *(len(term.values) + 1 for term in terms)]
    baseline = Baseline((0.3, 0.6), (-1, 2), tuple(np.full(n, 1 / n) for n in sizes), 1000)
    spec = {"cut_offs": list(cut_offs), "features": rule.model.feature_names}
    return Decider(Policy(rule, baseline, Description(spec, {}, {}, [])))


def awkward_records(draw):
    oddities = draw.choice([BLANKS, READABLE, READABLE + UNREADABLE])
    rate = draw.choice([0.01, 0.05, 0.3])
    renamed = draw.choice([{}, {}, {"hours": " Hours"}, {"job": "jobs"}, {"score": "scores"}])
    unsent = draw.choice([None, None, None, "hours", "job", "age", "score"])
    other_score = draw.choice([0.5, 0.5, 0.5, "44%"])
    records = []
    for _ in range(draw.randint(1, 6 * BLOCK)):
        plain = {
            "score": draw.choice([draw.random(), draw.random(), other_score]),
            "hours": draw.randint(5, 65),
            "job": draw.choice(["care", "tech", " TECH", 10, "7", 7.0, True, "true"]),
            "savings": draw.uniform(0, 1000),
            "age": draw.choice([20, 45.5, "old", "30-49", 200]),
            "note": "x",
        }
        record = {}
        for name, value in plain.items():
            if name == unsent or draw.random() < rate / 3:
                continue
            spellings = [renamed.get(name, name)]
            if draw.random() < rate / 3:
                spellings = [name.upper(), name.title()][: draw.choice([1, 1, 1, 2])]
            given = draw.choice(oddities) if draw.random() < rate else value
            record |= dict.fromkeys(spellings, given)
        records.append(record)
    return records


def result_of(path, decider, records, options):
    """All that must be equal; and the reasons, which may be rounded in another order."""
    try:
        run = path(decider, records, options)
    except InvalidInputError as error:
        return {"error": (type(error), error.detail, error.pointer)}, []
    rows = list(run.rows())
    numbers = []
    for row in rows:
        for by_cut_off in reasons_of(row):
            numbers += by_cut_off
            by_cut_off[:] = [None] * len(by_cut_off)
    counts = {"statuses": dict(run.statuses), "traffic": dict(run.traffic)}
    return {"rows": repr(rows), "warnings": run.notices, **counts}, numbers


def reasons_of(row):
    return (row.get("reasons") or {}).values()


def test_blocks_give_the_same_replies_refusals_warnings_and_counts():
    seen = Counter()
    for seed in range(CASES):
        draw = random.Random(seed)
        options = SimpleNamespace(
            explain=draw.random() < 0.2,
            on_invalid=draw.choice(["error", "pass"]),
            missing=draw.choice(MISSING_OPTIONS) if draw.random() < 0.3 else None,
        )
        case = some_decider(seed), awkward_records(draw), options
        expected, expected_numbers = result_of(RecordsDecision, *case)
        found, numbers = result_of(BlocksDecision, *case)
        assert found == expected, seed
        np.testing.assert_allclose(numbers, expected_numbers, atol=1e-9, err_msg=str(seed))
        seen.update(warning["code"] for warning in found.get("warnings", [{"code": "refused"}]))
    assert seen.keys() == {
        "refused",
        "missing",
        "invalid",
        "nearest",
        "feature-absent",
        "score-out-of-range",
        "feature-out-of-range",
        "suspect-values",
    }


class CountedPasses(list):
    passes = 0

    def __iter__(self):
        self.passes += 1
        return super().__iter__()


@pytest.mark.parametrize(("blocks", "passes"), [(2, 1), (20, 2)])
def test_records_are_read_again_only_if_their_decisions_are_too_large_to_keep(blocks, passes):
    record = {"score": 0.4, "hours": 40, "job": "unknown", "savings": 5, "age": 20}
    records = CountedPasses([record] * blocks * BLOCK)
    options = SimpleNamespace(explain=False, on_invalid="error", missing=None)
    run = BlocksDecision(some_decider(0), records, options)
    assert [row["index"] for row in run.rows()] == list(range(len(records)))
    assert run.statuses == {"nearest": len(records)}
    assert records.passes == passes
