"""Warnings that travel with a result: whatever was skipped, guessed or moved."""

from typing_extensions import TypedDict


class Notice(TypedDict):
    """A warning: `code` is for programs, `detail` for people."""

    code: str
    detail: str


def notice(code: str, detail: str) -> Notice:
    return {"code": code, "detail": detail}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
