"""Queries that would read a refused file. Each has been tried before it is offered."""

from typing import Any

from pydantic import ValidationError

from evenhand.core.cancellation import checkpoint
from evenhand.core.errors import Choice, ChoiceError, InvalidInputError
from evenhand.core.features import shown_value
from evenhand.population.model import Population
from evenhand.population.options import LayoutOptions
from evenhand.population.upload import UploadReader

MOST_SUGGESTIONS = 50
_DEEPEST = 6
# To see whether a choice leads anywhere, only its first few successors are tried.
_TRIED_BELOW = 6
_MOST_TRIALS = 300
_SPARE_FIGURES = 500_000
_SHOWN_CELLS = 5

Outcome = Population | ChoiceError | None


class Suggester:
    def __init__(self, reader: UploadReader) -> None:
        self._reader = reader
        self._outcomes: dict[str, Outcome] = {}
        self._budget = 1.5 * reader.figures_read + _SPARE_FIGURES

    def for_refusal(self, options: LayoutOptions, error: InvalidInputError) -> list[dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for choice in error.choices if isinstance(error, ChoiceError) else ():
            if len(found) == MOST_SUGGESTIONS or (found and self._is_spent):
                break
            if followed := self._follow(options, choice, _DEEPEST):
                query = followed[0].as_query()
                found.setdefault(query, suggestion_of(query, followed[1], self._outcomes[query]))
        return list(found.values())

    @property
    def _is_spent(self) -> bool:
        return len(self._outcomes) > _MOST_TRIALS or self._reader.figures_read > self._budget

    def _follow(
        self, options: LayoutOptions, choice: Choice, depth: int
    ) -> tuple[LayoutOptions, str] | None:
        """The options with this choice, and with any that must follow it, if they lead to a
        table."""
        try:
            changed = options.changed(choice)
        except ValidationError:  # a name too long to be an option
            return None
        outcome = self._outcome(changed) if changed != options else None
        if isinstance(outcome, Population):
            return changed, choice.detail
        if outcome is None or not depth or len(self._outcomes) > 2 * _MOST_TRIALS:
            return None
        tried = (
            self._follow(changed, choice, depth - 1) for choice in outcome.choices[:_TRIED_BELOW]
        )
        if not (first := next(filter(None, tried), None)):
            return None
        if outcome.is_fix or (len(outcome.choices) <= 2 and not any(tried)):
            return first[0], f"{choice.detail} {first[1]}"
        return changed, choice.detail

    def _outcome(self, options: LayoutOptions) -> Outcome:
        if (query := options.as_query()) not in self._outcomes:
            checkpoint()
            try:
                self._outcomes[query] = self._reader.read(options, [], as_trial=True)
            except InvalidInputError as error:
                self._outcomes[query] = error if isinstance(error, ChoiceError) else None
        return self._outcomes[query]


def suggestion_of(query: str, detail: str, outcome: Outcome) -> dict[str, Any]:
    preview = None
    if isinstance(outcome, Population):
        (table,) = outcome.tables
        shown = [
            [
                shown_value(feature, code)
                for feature, code in zip(outcome.features, cell, strict=True)
            ]
            for cell in table.cells[:_SHOWN_CELLS].tolist()
        ]
        preview = {
            "features": table.features,
            "cell_count": len(table.cells),
            "cells": shown,
            "shares": dict(
                zip(outcome.groups, table.shares[:, :_SHOWN_CELLS].round(4).tolist(), strict=True)
            ),
        }
    return {"query": query, "detail": detail, "preview": preview}
