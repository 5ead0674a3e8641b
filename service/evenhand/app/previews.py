"""A first look at a file, for choosing how to read it. Nothing is stored."""

from collections.abc import Sequence

from evenhand.app.catalogue import View
from evenhand.app.service import Service
from evenhand.core.errors import ChoiceError, InvalidInputError
from evenhand.core.notices import Notice
from evenhand.core.values import is_missing, number_readings, tidy
from evenhand.population.options import LayoutOptions
from evenhand.population.suggestions import Suggester, suggestion_of
from evenhand.population.upload import NamedFile, UploadReader
from evenhand.tables.files import File
from evenhand.tables.read.opening import open_table
from evenhand.tables.read.options import ReadOptions

_MOST_VALUES = 20


def preview(service: Service, files: Sequence[NamedFile], options: LayoutOptions) -> View:
    reader = UploadReader(files, service.settings)
    try:
        population = reader.read(options, [], as_trial=True)
        suggestions = [suggestion_of(options.as_query(), "The table reads as it is.", population)]
    except InvalidInputError as error:
        suggestions = Suggester(reader).for_refusal(options, error)
    try:
        return _columns(service, files[0].file, options) | {"suggestions": suggestions}
    except InvalidInputError as error:
        if not suggestions or isinstance(error, ChoiceError):
            error.suggestions = suggestions
            raise
        # It is a published table, though it is not a plain list of rows.
        return {"columns": [], "rows_seen": 0, "warnings": [], "suggestions": suggestions}


def _columns(service: Service, file: File, options: ReadOptions) -> View:
    notices: list[Notice] = []
    columns = []
    with open_table(file, options, (), service.settings, notices) as source:
        for place, name in enumerate(source.columns):
            distinct = source.first.text(place).unique(maintain_order=True)
            texts = (
                tidy(text)[:200] for text in distinct.head(200).to_list() if not is_missing(text)
            )
            values = list(dict.fromkeys(texts))
            columns.append(
                {
                    "name": name,
                    "values": values[:_MOST_VALUES],
                    "distinct": len(distinct),
                    "numeric": bool(values) and all(map(number_readings, values)),
                }
            )
        return {"columns": columns, "rows_seen": len(source.first), "warnings": notices}
