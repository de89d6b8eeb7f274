"""The manual's examples run, its links lead somewhere, and its key reference is the model's."""

import os
import re
import subprocess
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from tefs.data.lagging.options import Preparation
from tefs.data.loading.options import ReadOptions
from tefs.settings import Settings
from tefs.study.analysis import Analysis, Scope
from tefs.study.cluster_keys import ClusterKeys
from tefs.study.model import AlertKeys, BasinKeys, Study
from tests.support import TEFS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("deployments/*.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def key_table(fields):
    def default(field):
        if (
            field.is_required()
            or field.default in (None, ())
            or isinstance(field.default, AlertKeys)
        ):
            return ""
        value = field.default[0] if isinstance(field.default, tuple) else field.default
        return f"`{str(value).lower() if isinstance(value, bool) else value}`"

    def choices(field):
        named = re.findall(r"'([\w-]+)'", str(field.annotation))
        return f" One of `{'`, `'.join(named)}`." if len(named) > 1 else ""

    rows = (
        f"| `{key}` | {default(field)} | {field.description}{choices(field)} |\n"
        for key, field in fields.items()
    )
    return "| Key | Default | Meaning |\n|---|---|---|\n" + "".join(rows)


KEY_TABLES = {
    "study": {
        key: field for key, field in Study.model_fields.items() if key not in Analysis.model_fields
    },
    **{
        model.__name__: model.model_fields
        for model in (BasinKeys, Scope, Settings, Preparation, AlertKeys, ClusterKeys)
    },
}


@pytest.mark.parametrize("name", KEY_TABLES)
def test_the_key_reference_is_the_models(name):
    table = key_table(KEY_TABLES[name])
    assert table + "\n" in (ROOT / "docs/study.md").read_text() + "\n", f"Expected:\n{table}"


def test_every_reading_key_is_documented():
    keys = (ROOT / "docs/inputs.md").read_text().split("## Keys")[1].split("\n## ")[0]
    assert re.findall(r"^\| `(\w+)`", keys, re.MULTILINE) == list(ReadOptions.model_fields)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "yaml")], ids=lambda page: page.name
)
def test_study_examples_are_valid(page, tmp_path):
    for example in blocks(page, "yaml"):
        keys = {"basins": "data/*", "target": "flow"} | yaml.safe_load(example)
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(keys))
        assert Study.read(tmp_path / "study.yaml").model_fields_set >= keys.keys()


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples_run(page):
    names = {}
    exec("\n".join(blocks(ROOT / page, "python")), names)
    assert sorted(names["result"].selected) == names["system"].drivers


def test_the_tutorial_runs_and_the_readme_shows_its_output(tmp_path, prefect_server):
    script = "\n".join(blocks(ROOT / "docs/tutorial.md", "sh"))
    environment = os.environ | {"PATH": f"{Path(TEFS).parent}{os.pathsep}{os.environ['PATH']}"}
    shown = subprocess.check_output(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, text=True
    )
    assert shown.splitlines()[-1].startswith("Healthy. Basins: 2.")
    assert blocks(ROOT / "README.md", "text")[0].split() == shown.split("\n\n")[0].split()
    for output in blocks(ROOT / "docs/tutorial.md", "text"):
        assert " ".join(output.split()) in " ".join(shown.split())


def test_the_commands_behind_the_figures_exist():
    text = "\n".join(page.read_text() for page in PAGES)
    commands = re.findall(r"`python -m (benchmarks\.\w+)([\w ]*)`", text)
    assert commands
    for module, parts in commands:
        assert set(parts.split()) <= set(vars(import_module(module))), module


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings
            ]
