"""Typer's help, without the Python types that it shows, such as <bool> and <list[Path]>."""

from collections.abc import Callable
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from typer.core import TyperCommand, TyperGroup

from tefs.errors import InputError


def switch(flag: str, text: str, **options: Any) -> Any:
    """A flag without a value."""
    return typer.Option(flag, help=text, **options)


Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE", help="Files, addresses or a folder, of one basin.", show_default=False
    ),
]
StudyFile = Annotated[
    Path, typer.Argument(metavar="STUDY", help="The study's YAML file.", show_default=False)
]
AsJson = Annotated[bool, switch("--json", "Print one JSON document.")]
RegionFlag = Annotated[
    str | None,
    typer.Option(
        metavar="POLYGON", help="An outline file, or west,south,east,north, to average grids over."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="The Dask scheduler to use.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Local Dask workers; by default one per core."),
]

_WRITTEN_AS_ONE = ("lags", "target_lags", "leads", "months", "season", "candidate_season")


def with_flags(
    panels: dict[str, type[BaseModel]],
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's `**keys` by a flag for each field. One that is not given is None."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        *own, _keys = signature(command).parameters.values()
        flags = [
            _flag(name, field, panel)
            for panel, model in panels.items()
            for name, field in model.model_fields.items()
            if get_origin(field.annotation) is not dict
        ]
        command.__signature__ = signature(command).replace(parameters=[*own, *flags])  # type: ignore[attr-defined]
        command.__annotations__ = {
            parameter.name: parameter.annotation for parameter in (*own, *flags)
        }
        return command

    return decorate


def one_cluster(scheduler: str | None, workers: int | None) -> None:
    if scheduler and workers:
        raise InputError("--scheduler names a cluster, and --workers starts one. Give one of them.")


def given(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keys.items() if value is not None}


def _flag(name: str, field: FieldInfo, panel: str) -> Parameter:
    word, annotation = name.replace("_", "-"), field.annotation
    flag = f"--{word}/--no-{word}" if field.default is True else f"--{word}"
    kind: Any = str
    text = field.description
    metavar: str | None = "VALUE"
    if annotation is bool:
        kind, metavar = bool, None
    elif get_origin(annotation) is tuple and name not in _WRITTEN_AS_ONE:
        kind, text = list[str], f"{text} Repeatable."
    elif get_origin(annotation) is Literal:
        text = f"{text} One of: {' | '.join(get_args(annotation))}."
    if field.default and type(field.default) in (int, float, str):
        text = f"{text} Default: {field.default}."
    option = typer.Option(
        flag, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )
    unset = Parameter.empty if field.is_required() else None
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=unset, annotation=Annotated[kind | None, option]
    )


class _WithoutTypes:
    def format_help(self, context: Any, formatter: Any) -> None:
        for parameter in context.command.get_params(context):
            parameter.display_type = lambda ctx: ""
        super().format_help(context, formatter)  # type: ignore[misc]


class PlainCommand(_WithoutTypes, TyperCommand):
    pass


class PlainGroup(_WithoutTypes, TyperGroup):
    pass
