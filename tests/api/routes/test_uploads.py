from tests.support.api import ok
from tests.support.samples import csv_rows, sample


def test_from_two_files_to_a_repaired_one(api):
    population = ok(api.upload(sample("titled.csv"), "name=incomes"), 201)
    batch = ok(api.upload_batch(population, sample("records.csv")), 201)
    repair = api.map(population, batch_ids=[batch["id"]])
    rows = csv_rows(api.project_file(repair, sample("records.csv"), key="id"))
    assert {row["Income "] for row in rows} <= {
        "",
        *map(str, repair["features"][0]["representatives"]),
    }
    assert len(rows) == 4
