"""Seeded policies of every shape, with awkward names and levels, and awkward rows for each."""

import math
import random
import unicodedata
import warnings
from decimal import Decimal
from itertools import product

import numpy as np
import pyarrow as pa

import evenhand
from evenhand.client import EvenhandWarning
from evenhand.core.features import Bins, Levels, Points
from evenhand.serving.group_model import Curve, GroupModel, Lookup
from evenhand.serving.policies import Baseline, DecisionRule, Description, OutcomeChances, Policy
from evenhand.serving.policy_format import export_policy
from tests.support.engines import rows_of

NAMES = [
    'say "when"',
    "it's",
    "back\\slash\\",
    "-- note",
    "/* open",
    "*/ shut; DROP TABLE t",
    "`tick`",
    "größe",
    "年齢",
    "select",
    "a.b",
    "100%s ?",
    "{braces} :colon $1",
    "value",
    "text",
    "place",
]
LEVEL_SETS = [
    ["O'Brien", 'the "best"', "back\\slash", "ends\\", "\\'; --", "/* no */", "${env:HOME}", "%_"],
    ["Straße", "Österreich", "île", "ΣΟΦΟΣ", "Москва", "東京", "서울", "İzmir", "office 🏢"],
    ["0010", "0020", "7", "12345678", "0", "2.5", "-3"],
    ["01", "1", "001", "2", "Ab", "ab", "AB"],
    ["false", "true"],
    ["Self employed", "NA", "none", "A B", "BA"],
]
BANDS = Bins("", (-math.inf, 25.0, 45.5, math.inf), ("Under 25", "25 to <45.5", "Älter"))
MARKS = {"*": ["Exempt", "n’a pas"], "score": [-1], "first": [999, "0020"]}
ODD_NUMBERS = [None, math.nan, -math.nan, math.inf, -math.inf, 1e200, -1e30, 1e-310, -0.0, 999, -1]
ODD_TEXTS = [
    *[None, "", " ", "NA", " n/a ", "NULL", "nan", "?", "\\N", "-", "..", "—", "None"],
    *["abc", "12abc", "0x10", "1e", "1_0", "1d", "inf", "Infinity", "1e999", "1e99999", "'; --"],
    *[" 30 ", "\t30\n", "30\u00a0", "３０", "+30.", ".5e2", "3E1", "030", "1e-400"],
    *["EXEMPT ", "N’A  PAS", "999.0", "9.99e2", "-1"],
]


def respellings(level):
    return [
        level.upper(),
        level.swapcase(),
        f"\u00a0 {level}\t\r\n",
        level.replace(" ", " \u2003 "),
        f"\ufeff{level}\u200b",
        unicodedata.normalize("NFD", level.title()),
        level.translate({code: code + 0xFEE0 for code in range(0x21, 0x7F)}),
        f"{level}.0",
        f"00{level}",
        level.lstrip("0"),
        level + "x",
    ]


def policy_of(terms, rng, *, groups=2, cut_offs=(0.5,), score="score", **options):
    """The export of a policy with these terms, whose other numbers are drawn."""
    numbers = np.random.default_rng(rng.getrandbits(32))
    model = GroupModel(numbers.normal(size=groups - 1), tuple(terms))
    chances = None
    if options.get("criterion") == "opportunity":
        chances = OutcomeChances((-0.6, 0.1, 0.5, 0.9), (0.05, 0.3, 0.6, 0.95))
    rule = DecisionRule(
        score=score,
        better=options.get("better", "higher"),
        given_cut_offs=tuple(cut_offs),
        moves=options.get("moves", "any"),
        max_adjustment=options.get("max_adjustment"),
        groups=tuple(f"group {place}" for place in range(groups)),
        model=model,
        coefficients=numbers.normal(0, 0.4, (len(cut_offs), groups)),
        missing=options.get("missing"),
        outcome_chances=chances,
        constant=0.03 if chances else 0.0,
    )
    sizes = [2, *(len(term.values) + 1 for term in terms)]
    baseline = Baseline((), (-1e9, 1e9), tuple(np.full(size, 1 / size) for size in sizes), 100)
    spec = {"score": score, "features": model.feature_names, "cut_offs": list(cut_offs)}
    spec |= {"better": rule.better, "moves": rule.moves, "parity": {"kind": "total"}} | options
    report = {"before": {}, "after": {}}
    return export_policy(Policy(rule, baseline, Description(spec, report, {}, []), "pol_0abc"))


def values(rng, *shape):
    return np.random.default_rng(rng.getrandbits(32)).normal(0, 0.8, shape)


def lookup(rng, features, logits, *, blank=False, share_known=1.0):
    every = list(product(*(range(len(feature.outputs)) for feature in features)))
    cells = sorted(rng.sample(every, max(2, round(share_known * len(every)))))
    of_blank = values(rng, logits) if blank else None
    return Lookup(tuple(features), np.array(cells), values(rng, len(cells), logits), of_blank)


def curve(rng, name, logits, *, blank=False, knots=5):
    places = tuple(sorted(map(float, rng.sample(range(-5, 70), knots))))
    return Curve(name, places, values(rng, knots, logits), values(rng, logits) if blank else None)


def generated(seed, rows=250):
    """An export, and a table with an `id`, the score and the features."""
    rng = random.Random(seed)
    names = rng.sample(NAMES, len(NAMES))
    score = names.pop()
    groups = rng.choice([2, 2, 3, 5])
    logits = groups - 1
    columns = {}
    terms = []
    features = []
    for levels in (LEVEL_SETS[(seed + step) % len(LEVEL_SETS)] for step in (0, 2, 3)):
        features.append(Levels(names.pop(), tuple(levels)))
        known = rng.choice([1, 1, 0.7])
        terms.append(
            lookup(rng, features[-1:], logits, blank=rng.random() < 0.5, share_known=known)
        )
        columns[features[-1].name] = _level_column(rng, levels, rows)
    for name in (names.pop(), names.pop()):
        terms.append(
            curve(rng, name, logits, blank=rng.random() < 0.5, knots=rng.choice([1, 5, 12]))
        )
        columns[name] = _number_column(rng, rows, lambda: rng.uniform(-10, 80), terms[-1].knots)
    if seed % 2:
        bands = Bins(names.pop(), BANDS.edges, BANDS.labels)
        points = Points(terms[-1].name, (0.0, 10.0, 15.0, 60.5))
        terms.append(lookup(rng, [bands], logits))
        terms.append(lookup(rng, [features[0], bands, points], logits, share_known=0.8))
        usual = [*BANDS.labels, "ÄLTER ", "under  25", "25", "45.5", "24.9", "-7", "90"]
        columns[bands.name] = pa.array(_mixed(rng, rows, usual, ODD_TEXTS))

    # A share of the records has a cut-off of seventeen digits.
    cut_offs = rng.sample([0.0, 0.1, 0.3, 0.35, 0.5, 0.7, -0.2, rng.random(), rng.random()], 9)
    options = {
        "better": rng.choice(["higher", "lower"]),
        "moves": rng.choice(["any", "up"]),
        "max_adjustment": rng.choice([None, 0.05, 0.2]),
    }
    count = (1, 1, 2, 3, 9)[seed % 5]
    if seed % 5 == 1:
        options["criterion"] = "opportunity"
    if seed % 3:
        fields = {"*": "*", "score": score, "first": features[0].name}
        options["missing"] = {fields[field]: marks for field, marks in MARKS.items()}
    limit = options["max_adjustment"] or 0
    ties = [round(c + step, 17) for c in cut_offs[:count] for step in (0, 0, limit, -limit)]
    columns[score] = _number_column(rng, rows, lambda: rng.uniform(-0.4, 1), ties)
    export = policy_of(terms, rng, groups=groups, cut_offs=cut_offs[:count], score=score, **options)
    return export, pa.table({"id": range(rows), **columns})


def _mixed(rng, rows, usual, odd, share_odd=0.12):
    return [rng.choice(odd if rng.random() < share_odd else usual) for _ in range(rows)]


def _level_column(rng, levels, rows):
    kind = rng.choice(["text", "typed"])
    if kind == "typed" and levels == ["false", "true"]:
        return pa.array(_mixed(rng, rows, [True, False], [None]))
    if kind == "typed" and "2" in levels:
        return pa.array(_mixed(rng, rows, [1, 2], [None, 999, 3]))
    if kind == "typed" and "7" in levels:
        usual = [float(level) for level in levels]
        return pa.array(_mixed(rng, rows, usual, [None, math.nan, -math.nan, 999.0, 8.0], 0.3))
    spellings = [spelling for level in levels for spelling in respellings(level)]
    return pa.array(_mixed(rng, rows, levels + spellings, ODD_TEXTS, 0.2))


def _number_column(rng, rows, draw, exact):
    usual = [*(draw() for _ in range(2 * len(exact) + 20)), *exact]
    kind = rng.choice(["double", "double", "text", "text", "float", "int64", "decimal"])
    if kind == "text":
        return pa.array(_mixed(rng, rows, list(map(repr, usual)), ODD_TEXTS))
    if kind == "int64":
        return pa.array(_mixed(rng, rows, list(map(round, usual)), [None, 999, -1, 2**62]))
    if kind == "decimal":
        usual = [Decimal(f"{number:.3f}") for number in usual]
        return pa.array(_mixed(rng, rows, usual, [None, Decimal(999)]), pa.decimal128(12, 3))
    return pa.array(_mixed(rng, rows, usual, ODD_NUMBERS), pa.float64()).cast(kind, safe=False)


def decided_as_json(export, table, **options):
    """By the code that answers `POST /decide`, a record at a time."""
    loaded = evenhand.load(export)
    with warnings.catch_warnings(action="ignore", category=EvenhandWarning):
        return [loaded.decide(row, on_invalid="pass", **options)[0] for row in rows_of(table)]


def assert_same_decisions(found, expected):
    """`found` are the rows of a query, and `expected` are dicts, in the order of their `id`."""
    assert len(found) == len(expected)
    for row, wanted in zip(sorted(found, key=lambda row: row["id"]), expected, strict=True):
        names = ["_outcome", "_outcome_before", "_status"]
        assert [row[name] for name in names] == [wanted[name] for name in names], wanted
        adjustments = [row[name] for name in row if name.startswith("_adjustment")]
        assert adjustments
        if wanted["_adjustments"] is None:
            assert set(adjustments) == {None}
        else:
            assert np.allclose(adjustments, wanted["_adjustments"], rtol=0, atol=1e-12), wanted


def at_the_limits(name):
    """An export of the greatest size of some kind, and a few rows for it."""
    rng = random.Random(0)
    rows = 40
    if name == "levels":
        codes = [f"Zip {number:05}'" for number in range(5000)]
        terms = [lookup(rng, [Levels("zip", tuple(codes))], 2, blank=True)]
        spelt = [*codes[:3], *codes[-3:], codes[2500].upper(), "none such", None]
        columns = {"zip": spelt + rng.choices(codes, k=rows - len(spelt))}
        options = {"groups": 3}
    else:
        features, groups = (64, 2) if name == "features" else (3, 16)
        terms = [curve(rng, f"x{place}", groups - 1) for place in range(features)]
        columns = {term.name: [rng.uniform(-10, 80) for _ in range(rows)] for term in terms}
        options = {"groups": groups, "cut_offs": [tenths / 10 for tenths in range(1, 10)]}
    scores = [rng.random() for _ in range(rows)]
    table = pa.table({"id": range(rows), "score": scores, **columns})
    return policy_of(terms, rng, **options), table
