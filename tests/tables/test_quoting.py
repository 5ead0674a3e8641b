"""CSV is written without a search for quotes only where no cell can need them."""

import csv
import io
from types import SimpleNamespace

import numpy as np
import pytest

from evenhand.serving.fitted import STATUSES, Changes, Coded, Replacement
from evenhand.settings import Settings
from evenhand.tables.applying import Output, apply_to_file
from evenhand.tables.read.options import ReadOptions


def replacing_jobs_by(new):
    def changes(block):
        first = np.zeros(len(block), np.int64)
        jobs = Replacement([new], first, "text", None, False, 1)
        yield Changes(None, {"job": jobs}, {"_status": Coded(STATUSES, first)})

    run = SimpleNamespace(added_names=["_status"], notices=[], changes=changes)
    return SimpleNamespace(
        kind="map", apply_to_table=lambda options: run, fields=lambda options: ["job"]
    )


@pytest.mark.parametrize(
    ("separator", "kept", "note", "new"),
    [
        (",", False, "plain", "care"),
        (",", False, "", ""),
        (",", False, "a, b", "care"),
        (";", False, "a, b", "care"),
        (";", True, "a, b", "x; y"),
        ("k", True, "plain", "care"),
        *((",", False, "plain", new) for new in ("x, y", '"x"', "x\ny", "x\ry")),
    ],
)
def test_every_cell_is_read_back_whole(separator, kept, note, new):
    sent = io.StringIO()
    csv.writer(sent, delimiter=separator).writerows([["job", "note"], *[["tech", note]] * 3])
    out = Output(io.BytesIO(), keep_separator=kept)
    file = io.BytesIO(sent.getvalue().encode())
    reading = ReadOptions(separator=separator)
    apply_to_file(replacing_jobs_by(new), None, file, reading, out, Settings())
    reply = io.StringIO(out.file.getvalue().decode(), newline="")
    rows = list(csv.reader(reply, delimiter=separator if kept else ","))
    assert rows == [["job", "note", "_status"], *[[new, note, "ok"]] * 3]
