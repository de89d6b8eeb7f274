"""Writes the manual's reference from the code, and makes the README its first page.

MkDocs calls the functions that are named `on_...`. A page asks for generated text with a comment,
such as `<!-- generated: keys -->`.
"""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import griffe
import typer
from mkdocs.structure.files import File, Files
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import tefs
from flows.cli.app import app
from tefs.config.analysis import Analysis, Scope
from tefs.config.study import Study
from tefs.io.options import ReadOptions
from tefs.series.options import Preparation
from tefs.settings import Settings

ROOT = Path(__file__).parent.parent
_GROUPS: dict[str, type[BaseModel]] = {
    "What to explain": Scope,
    "Selection": Settings,
    "Preparing": Preparation,
    "Reading": ReadOptions,
}


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    generated = {"keys": keys, "commands": commands, "api": api}
    writers = {"generated": lambda name: generated[name](), "docstring": rules, "fields": fields}
    return re.sub(r"<!-- (\w+): (\S+) -->", lambda asked: writers[asked[1]](asked[2]), markdown)


def keys() -> str:
    grouped = {key for model in _GROUPS.values() for key in model.model_fields}
    own = {key: field for key, field in Study.model_fields.items() if key not in grouped}
    sections = [f"## The study\n\n{_key_table(own)}"]
    for title, model in _GROUPS.items():
        in_study = {key: Analysis.model_fields[key] for key in model.model_fields}
        sections.append(f"## {title}\n\n{_key_table(in_study)}")
    for key, field in Study.model_fields.items():
        for model in _within(field.annotation):
            if isinstance(model, type) and issubclass(model, BaseModel):
                named = any(get_origin(part) is dict for part in _within(field.annotation))
                place = f"each name in `{key}`" if named else f"`{key}`"
                table = _key_table(model.model_fields)
                sections.append(f"## `{key}`\n\nThese go under {place}.\n\n{table}")
    return "\n\n".join(sections)


def _within(annotation: Any) -> Iterator[Any]:
    """A type, and all that it is made of."""
    yield annotation
    for part in get_args(annotation):
        yield from _within(part)


def _choices(annotation: Any) -> str:
    literals = (part for part in _within(annotation) if get_origin(part) is Literal)
    words = [word for literal in literals for word in get_args(literal)]
    return f"One of `{'`, `'.join(words)}`." if len(words) > 1 else ""


def _key_table(model_fields: Mapping[str, FieldInfo]) -> str:
    def row(key: str, field: FieldInfo) -> tuple[str, ...]:
        default = field.default
        default = default[0] if isinstance(default, tuple) and len(default) == 1 else default
        default = str(default).lower() if isinstance(default, bool) else default
        meaning = f"{field.description or ''} {_choices(field.annotation)}"
        return f"`{key}`", f"`{default}`" if isinstance(default, str | int | float) else "", meaning

    return _table(("Key", "Default", "Meaning"), (row(*item) for item in model_fields.items()))


def commands() -> str:
    """A flag that is also a study key is explained among the keys."""
    sections = []
    for name, command in typer.main.get_command(app).commands.items():
        rows, usage, groups = [], [f"tefs {name}"], {}
        for parameter in command.params:
            value = parameter.metavar or parameter.name.upper()
            if parameter.param_type_name == "argument":
                written = value + "..." * (parameter.nargs == -1)
                usage.append(written if parameter.required else f"[{written}]")
            else:
                written = parameter.opts[0] + ("" if parameter.is_flag else f" {value}")
                usage += [written] * parameter.required
            if (group := parameter.rich_help_panel) in _GROUPS:
                groups[group] = f"[{group}](study.md#{group.lower().replace(' ', '-')})"
            else:
                choices = _choices(parameter.type_descriptor.annotation)
                rows.append((f"`{written}`", f"{parameter.help or ''} {choices}"))
        parts = [f"## `tefs {name}`", command.help, f"```text\n{' '.join(usage)}\n```"]
        parts.append(_table(("Argument", "Meaning"), rows))
        if groups:
            parts.append(f"These study keys are flags too: {', '.join(groups.values())}.")
        sections += parts
    return "\n\n".join(sections)


def api() -> str:
    """mkdocstrings draws each name. `select` comes first, and classes last."""
    return "\n\n".join(
        f"::: {getattr(tefs, name).__module__}.{name}\n    options:\n      heading: tefs.{name}"
        for name in sorted(tefs.__all__, key=lambda name: (name != "select", name[0].isupper()))
    )


def rules(path: str) -> str:
    """A module's docstring without its first paragraph, which is for those who read the code."""
    docstring = ast.get_docstring(ast.parse((ROOT / path).read_text("utf-8"))) or ""
    _, text = docstring.split("\n\n", 1)
    return f"\n{text}"


def fields(name: str) -> str:
    members = griffe.load(name, search_paths=[ROOT]).attributes.values()
    rows = (
        (f"`{member.name}`", member.docstring.value if member.docstring else "")
        for member in members
        if "property" not in member.labels
    )
    return _table(("Field", "Meaning"), rows)


def _table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
