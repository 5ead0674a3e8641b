"""Seeded fuzzing of the reader. FUZZ_ROUNDS makes it longer."""

import csv
import gzip
import io
import os
import random
import zipfile
from contextlib import closing

import pytest

from evenhand.api.routes.applying import ProjectionFields
from evenhand.app import inputs
from evenhand.app.service import Service
from evenhand.core.errors import InvalidInputError, TooLargeError
from evenhand.core.limits import Limits
from evenhand.population.options import LayoutOptions
from evenhand.population.spec import BatchFields
from evenhand.population.upload import NamedFile
from evenhand.serving.formats import read_export
from evenhand.settings import Settings
from evenhand.tables.applying import Output, apply_to_file
from evenhand.tables.read import delimited
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions
from evenhand.tables.write import media
from tests.support.api import ok
from tests.support.samples import parquet, sample, workbook

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 600))
NAMES = ["clean", "titled", "european", "cumulative", "records", "suppressed"]
SEEDS = [
    *(sample(f"{name}.csv") for name in NAMES),
    sample("long.tsv").decode("utf-16").encode(),
    b'[{"income": 5, "North": 1, "South": 2, "id": 1}, {"income": "9", "North": 2.5, "South": 1}]',
    b'{"income": 5, "region": "a", "id": [1]}\n{"income": null, "region": "b", "id": 2}\n',
    workbook(Data=[["income", "North", "South"], [1, 2, 3], ["2-5", 4.5, "=1+1"]]),
    parquet({"income": [1.5, 2], "North": [1, 2], "South": [3, 4], "region": ["a", "b"]}),
]
SCRAPS = [
    *b'" , ; \t \n \r \0 \xff \xef\xbb\xbf - . 0 1e999 nan [ ] { } : Total \\ud800 < ( +'.split(
        b" "
    ),
    b" ",
]
LAYOUTS = [
    {},
    {},
    {"cumulative": True},
    {"group": ["region"], "count": "households", "feature": ["income"], "where": ["year:2024"]},
    {"group": ["region"], "feature": ["income"]},
    {"group": ["North"], "feature": ["income"], "bins": ["income:3,20000"], "weight": "South"},
    {"column": ["a", "b", "c"], "decimal": ","},
    {"header_row": 2, "categorical": ["income"]},
]


def mutated(content, draw):
    if content.startswith(b"PK") and draw.random() < 0.8:
        packed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
            for name in old.namelist():
                new.writestr(
                    name, mutated(old.read(name), draw) if "sheet1" in name else old.read(name)
                )
        return packed.getvalue()
    for _ in range(draw.choice([1, 1, 2, 4])):
        at, length = draw.randrange(len(content) + 1), draw.choice([0, 1, 1, 3, 20])
        piece = draw.choice(
            [b"", draw.choice(SCRAPS), draw.randbytes(1), content[at // 2 :][:length]]
        )
        content = content[:at] + piece + content[at + length :]
    return content


def test_a_damaged_file_gives_a_result_or_a_refusal(api, tmp_path):
    population = ok(api.upload(sample("clean.csv")), 201)
    export = ok(api.get(f"/v1/maps/{api.map(population)['id']}/export"))
    projector = read_export(export)
    with closing(Service(Settings(data_dir=tmp_path))) as service:
        service.prepare_schema()
        stored_id = inputs.upload_population(
            service, [NamedFile(None, io.BytesIO(SEEDS[0]))], LayoutOptions()
        )["id"]

        def as_population(file, draw):
            inputs.upload_population(
                service, [NamedFile(None, file)], LayoutOptions(**draw.choice(LAYOUTS))
            )

        def as_batch(file, draw):
            inputs.upload_batch(
                service,
                file,
                ReadOptions(),
                BatchFields(population_id=stored_id, weight=draw.choice([None, "North"])),
            )

        def projected(file, draw):
            options = ProjectionFields(
                mode=draw.choice(["sample", "split"]),
                key=draw.choice([None, "id"]),
                on_invalid=draw.choice(["pass", "error"]),
            )
            kind = draw.choice(list(media.SUFFIXES))
            out = Output(io.BytesIO(), kind)
            apply_to_file(projector, options, file, ReadOptions(), out, Limits())

        results = 0
        for seed in range(ROUNDS):
            draw = random.Random(seed)
            content = mutated(draw.choice(SEEDS), draw)
            content = gzip.compress(content) if seed % 10 == 0 else content
            for use in (as_population, as_batch, projected):
                try:
                    use(io.BytesIO(content), draw)
                    results += 1
                except (InvalidInputError, TooLargeError):
                    pass
                except BaseException as error:
                    error.add_note(f"seed {seed}: {content[:400]!r}")
                    raise
    assert results > ROUNDS / 5


@pytest.mark.parametrize("block", [16, 64, 4096])
def test_any_text_reads_as_the_standard_library_reads_it(block, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block)
    for seed in range(ROUNDS // 3):
        draw = random.Random(seed)
        scraps = ["a", "é", "1", " ", "", '"', ",", "\n", "\r\n", "\r"][: draw.randint(4, 10)]
        cells = [
            ["".join(draw.choices(scraps, k=draw.randint(0, 3))) for _ in "xyz"] for _ in range(12)
        ]
        saved = io.StringIO(newline="")
        csv.writer(saved, lineterminator=draw.choice(["\n", "\r\n"])).writerows(cells)
        body = saved.getvalue()
        if seed % 2:
            at = draw.randrange(len(body))
            body = body[:at] + draw.choice(['"', ",", "\n", ""]) + body[at + 1 :]
        try:
            rows = list(csv.reader(io.StringIO(body, newline=""), strict=True))
            expected = [[*row, "", ""][:3] for row in rows if "".join(row).strip()]
            broken = any("".join(row[3:]).strip() for row in rows)
        except csv.Error:
            broken = True
        # The empty rows keep the odd ones out of the sample from which the dialect is judged.
        file = io.BytesIO(("x,y,z\n" + 200 * "\n" + body).encode())
        try:
            with open_table(file, ReadOptions(), "xyz", Limits(), []) as source:
                read = [list(row) for c in source.chunks() for row in c.frame.fill_null("").rows()]
        except InvalidInputError:
            assert broken, body
        else:
            assert not broken, body
            assert read == expected, body
