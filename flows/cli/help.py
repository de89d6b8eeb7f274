"""Typer's help, without the Python types that it shows, such as <bool> and <list[Path]>."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


class _WithoutTypes:
    def format_help(self, context: Any, formatter: Any) -> None:
        for parameter in context.command.get_params(context):
            parameter.display_type = lambda ctx: ""
        super().format_help(context, formatter)  # type: ignore[misc]


class Command(_WithoutTypes, TyperCommand):
    pass


class Group(_WithoutTypes, TyperGroup):
    pass
