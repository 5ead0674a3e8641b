"""One known table, written in a random mixture of the layouts that offices use."""

import csv
import io
import random
from dataclasses import dataclass

from tests.support.samples import workbook

GROUPS = [
    ["Men", "Women"],
    ["Hill", "Vale", "Port"],
    ["männlich", "weiblich"],
    ["A", "B", "C", "D"],
]
TOTALS = ["Total", "Insgesamt", "Ambos sexos", "Elmshire", "Alle sammen"]
SPELLINGS = [
    ("Under {high}", "{low} to {last}", "{low} and over"),
    ("0-{last}", "{low}-{last}", "{low}+"),
    ("Y_LT{high}", "Y{low}-{last}", "Y_GE{low}"),
    ("unter {high} Jahre", "{low} bis unter {high} Jahre", "{low} Jahre und mehr"),
]


@dataclass
class Written:
    files: list[bytes]
    edges: list[int]
    counts: dict[str, list[int]]
    year: str | None
    """The one to choose, if the file has others too."""


def written(seed):
    rng = random.Random(seed)

    def chance(share=0.35):
        return rng.random() < share

    groups, edges = rng.choice(GROUPS), sorted(rng.sample(range(10, 90, 5), rng.randint(2, 5)))
    first, middle, last = rng.choice(SPELLINGS)
    bands = [
        (first if not low else middle if high else last).format(low=low, high=high, last=high - 1)
        for low, high in zip([0, *edges], [*edges, 0], strict=True)
    ]
    years = ["2031", "2030"] if chance() else ["2030"]
    facts = {
        (year, group, band): rng.randint(300, 60_000)
        for year in years
        for group in groups
        for band in bands
    }
    counts = {group: [facts["2030", group, band] for band in bands] for group in groups}
    labels = {"Year": years, "Group": list(groups), "Age": list(bands)}
    several_files = chance(0.1)
    for place, name in ((2, "Age"), (1, "Group")):
        if chance() and not (several_files and name == "Group"):
            total = rng.choice(TOTALS)
            for key, count in list(facts.items()):
                total_key = (*key[:place], total, *key[place + 1 :])
                facts[total_key] = facts.get(total_key, 0) + count
            labels[name].insert(rng.choice([0, len(labels[name])]), total)
    names = [name for name in labels if name != "Year" or len(years) > 1 or chance(0.2)]
    names = [
        name for name in rng.sample(names, len(names)) if not (several_files and name == "Group")
    ]
    split, style = rng.randint(0 if chance(0.1) else 1, len(names)), rng.random()
    files = [
        _saved(
            random.Random(style),
            _rows(random.Random(style), facts, labels, names[:split], names[split:], group),
        )
        for group in (groups if several_files else [None])
    ]
    return Written(files, edges, counts, "2030" if len(years) > 1 else None)


def _keys(labels, names):
    keys = [{}]
    for name in names:
        keys = [key | {name: label} for key in keys for label in labels[name]]
    return keys


def _once(keys, names):
    """Each label only where it changes, but for the innermost."""
    rows, before = [], {}
    for key in keys:
        same = [
            all(before.get(n) == key[n] for n in names[: place + 1]) for place in range(len(names))
        ]
        rows.append(
            [
                "" if is_same and name != names[-1] else key[name]
                for name, is_same in zip(names, same, strict=True)
            ]
        )
        before = key
    return rows


def _rows(rng, facts, labels, down, across, group):
    rows, columns = _keys(labels, down), _keys(labels, across)
    thousands, flags = rng.random() < 0.3, rng.random() < 0.3

    def figure(key):
        count = facts[key.get("Year", "2030"), key.get("Group", group), key["Age"]]
        flag = rng.choice(["", "", " e", " p", "*"]) if flags else ""
        return (f"{count:,}" if thousands else str(count)) + flag

    figures = [[figure(row | column) for column in columns] for row in rows]
    stubs, corner, headings = [[row[name] for name in down] for row in rows], list(down), {}
    way = rng.choice(["plain", "once", "sections", "packed", "codes"])
    if way == "once":
        stubs = _once(rows, down)
    elif way == "sections" and len(down) == 2 and down[0] != "Age":
        headings = {place: labels[0] for place, labels in enumerate(_once(rows, down)) if labels[0]}
        stubs, corner = [["  " + stub[1]] for stub in stubs], corner[1:]
    elif way == "packed" and len(down) > 1:
        stubs, corner = [[",".join(stub)] for stub in stubs], [",".join(down)]
    elif way == "codes":
        stubs = [
            [cell for name in down for cell in (str(labels[name].index(row[name]) + 1), row[name])]
            for row in rows
        ]
        corner = [cell for name in down for cell in (f"{name} code", name)]
    if not down:
        stubs, corner = [["Elmshire"]], ["Place"]
    way = rng.choice(["plain", "once", "packed"])
    tops = (
        _once(columns, across) if way == "once" else [[key[n] for n in across] for key in columns]
    )
    if way == "packed" and len(across) > 1:
        tops = [["!!".join(["Estimate", *top])] for top in tops]
    header = [list(row) for row in zip(*tops, strict=True)] or [[rng.choice(["n", "VALUE", ""])]]
    blank = rng.random() < 0.2 and bool(across) and len(corner) == 1 and "," not in corner[0]
    table = [[""] * len(corner) + row for row in header[:-1]]
    table.append(([""] if blank else corner) + header[-1])
    for place, (stub, numbers) in enumerate(zip(stubs, figures, strict=True)):
        table += [[headings[place]]] if place in headings else []
        table.append(stub + numbers)
    above = rng.choice(
        [[], [["Table 4. People by age"]], [["People by age"], ["Year:", "2030"], []]]
    )
    below = rng.choice(
        [[], [["Source: the census"]], [[], ["1", "Figures are rounded to whole people."]]]
    )
    return above + table + below


def _saved(rng, rows):
    if rng.random() < 0.15:
        return workbook(Sheet=rows)
    text = io.StringIO()
    width = max(map(len, rows)) if rng.random() < 0.5 else 0
    has_commas = any("," in cell for row in rows for cell in row)
    writer = csv.writer(text, delimiter="," if has_commas else rng.choice(",;\t"))
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
