"""However a table is laid out, it is read as that table or refused, and never read as another."""

import io
import os
from urllib.parse import parse_qs

from evenhand.core.errors import InvalidInputError
from evenhand.core.limits import Limits
from evenhand.population.options import LayoutOptions
from evenhand.population.suggestions import Suggester
from evenhand.population.upload import NamedFile, UploadReader
from tests.support.layouts import written

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 300))


def attempt(table, query):
    """The population, or else the suggested queries."""
    options = LayoutOptions.model_validate(
        {
            name: values if name in ("group", "feature", "where", "drop") else values[0]
            for name, values in parse_qs(query).items()
        }
    )
    files = [
        NamedFile(f"{name}.csv", io.BytesIO(content))
        for name, content in zip(table.counts, table.files, strict=False)
    ]
    reader = UploadReader(files, Limits())
    try:
        return reader.read(options, [])
    except InvalidInputError as error:
        return [suggestion["query"] for suggestion in Suggester(reader).for_refusal(options, error)]


def is_the_table(population, table):
    names = [
        next((part for part in name.split("!!") if part in table.counts), name)
        for name in population.groups
    ]
    found = dict(zip(names, population.tables[0].counts.tolist(), strict=True))
    return found == table.counts and list(population.features[0].edges[1:-1]) == table.edges


def leads_to_the_table(table, queries, steps):
    for query in queries if steps else ():
        found = attempt(table, query)
        assert found, f"The suggestion {query} led nowhere."
        if (
            leads_to_the_table(table, found, steps - 1)
            if isinstance(found, list)
            else is_the_table(found, table)
        ):
            return True
    return False


def test_a_table_is_itself_or_is_refused():
    read = 0
    for seed in range(ROUNDS):
        table = written(seed)
        found = attempt(table, "")
        if isinstance(found, list):
            read += leads_to_the_table(table, found, 3)
        else:
            assert table.year is None, f"Seed {seed} has two years, and one was taken in silence."
            assert is_the_table(found, table), seed
            read += 1
    assert read >= 0.95 * ROUNDS
