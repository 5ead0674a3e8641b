"""A command's flags, made from the fields of the request that it sends."""

import inspect
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from evenhand.core.options import AsText, Flag, OtherFlags, mark_of

Command = Callable[..., None]

# As the service writes them: `keep`, `better=lower` or `moves: up`.
_OPTION_IN_TEXT = re.compile(r"`(\w+)(?:(?:=|: )([^`&]*))?`")


def with_flags(
    fields: type[BaseModel], optional: type[BaseModel] | None = None
) -> Callable[[Command], Command]:
    """Replaces a command's `**options` by a flag for each field. None of `optional`'s is required.

    The command gets each under its field's name, as None if the flag was not given.
    """
    models = [model for model in (fields, optional) if model]
    names = {name: flag for model in models for name, flag in flag_names(model).items()}
    parameters = [
        _parameter(name, field, names, required=model is fields and field.is_required())
        for model in models
        for name, field in model.model_fields.items()
        if not mark_of(field, OtherFlags)
    ]

    def extend(command: Command) -> Command:
        signature = inspect.signature(command)
        declared = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        positional = [p for p in declared if p.kind is not p.KEYWORD_ONLY]
        return with_parameters(command, [*positional, *parameters, *declared[len(positional) :]])

    return extend


def with_parameters(command: Command, parameters: list[inspect.Parameter]) -> Command:
    # Typer reads both of these.
    command.__dict__["__signature__"] = inspect.signature(command).replace(parameters=parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def flag_names(fields: type[BaseModel]) -> dict[str, tuple[str, ...]]:
    """For each field, the flags that set it."""
    names = {}
    for name, field in fields.model_fields.items():
        flag, others = mark_of(field, Flag) or Flag(), mark_of(field, OtherFlags)
        names[name] = others.names if others else (flag.name or f"--{name.replace('_', '-')}",)
    return names


def as_flags(text: str, names: Mapping[str, tuple[str, ...]]) -> str:
    """The service's text, with each option that it names written as its flag."""

    def written(option: re.Match[str]) -> str:
        name, value = option.groups()
        if name not in names:
            return option[0]
        if value in ("true", "false") and len(names[name]) == 1:
            flag = names[name][0]
            return f"`{flag if value == 'true' else _negated(flag)}`"
        return " or ".join(
            f"`{flag} {shlex.quote(value)}`" if value else f"`{flag}`" for flag in names[name]
        )

    return _OPTION_IN_TEXT.sub(written, text)


def options_named_in(text: str) -> set[str]:
    return {option[1] for option in _OPTION_IN_TEXT.finditer(text)}


def _negated(flag: str) -> str:
    return f"--no-{flag.removeprefix('--')}"


def _parameter(
    name: str, field: FieldInfo, names: Mapping[str, tuple[str, ...]], *, required: bool
) -> inspect.Parameter:
    flag, text = mark_of(field, Flag) or Flag(), mark_of(field, AsText)
    kind = _flag_type(text.annotation if text else field.annotation)
    (spelling,) = names[name]
    description = flag.description or (text and text.description) or field.description or ""
    sentences = [as_flags(" ".join(description.split()), names).replace("`", "")]
    if get_origin(kind) is list:
        sentences.append("Repeatable.")
    elif not field.is_required() and field.default is not None and kind is not bool:
        sentences.append(f"Default: {field.default}.")
    option = typer.Option(
        f"{spelling}/{_negated(spelling)}" if kind is bool else spelling,
        help=" ".join(sentences),
        metavar=flag.metavar,
        rich_help_panel=flag.topic,
        show_default=False,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        annotation=Annotated[kind if required else kind | None, option],
        default=inspect.Parameter.empty if required else None,
    )


def _flag_type(annotation: Any) -> Any:
    """The plain type that Typer can parse. The service checks the rest."""
    kind, *others = _alternatives(annotation)
    if others:
        return str
    if get_origin(kind) is list:
        item: Any = _flag_type(get_args(kind)[0])
        return list[item]
    return kind if get_origin(kind) is Literal or kind in (bool, int, float) else str


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not NoneType:
        yield annotation
