"""The manual's examples run, its links lead somewhere, and its key reference is the model's."""

import os
import re
import subprocess
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from tefs.config.analysis import Analysis, Scope
from tefs.config.cluster_keys import ClusterKeys
from tefs.config.study import AlertKeys, BasinKeys, Study
from tefs.io.fetch.options import DownloadKeys
from tefs.io.options import ReadOptions
from tefs.series.options import Preparation
from tefs.settings import Settings
from tests import forked

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("deployments/*.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def key_table(fields):
    def default(field):
        if (
            field.is_required()
            or field.default_factory
            or field.default in (None, ())
            or isinstance(field.default, AlertKeys | DownloadKeys)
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
        for model in (BasinKeys, Scope, Settings, Preparation, AlertKeys, DownloadKeys, ClusterKeys)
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


def assert_same_output(shown, printed):
    """But for the layout, the time of day, and digits that may depend on the processor."""

    def parts(text):
        text = " ".join(re.sub(r"─+|\S+ \d\d:\d\d UTC", " ", text).split())
        pieces = re.split(r"((?<![\d-])-?\d+\.\d+|\d+(?=%))", text)
        return pieces[::2], [float(number) for number in pieces[1::2]]

    (words, numbers), (own_words, own_numbers) = parts(shown), parts(printed)
    assert words == own_words, f"It now prints:\n{printed}"
    assert numbers == pytest.approx(own_numbers, rel=0.05, abs=0.011), f"It now prints:\n{printed}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_print_what_is_shown(page, capsys):
    names = {}
    pattern = r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    for code, shown in re.findall(pattern, page.read_text(), re.MULTILINE | re.DOTALL):
        exec(code, names)
        assert_same_output(shown, capsys.readouterr().out)


class Terminal:
    """As wide as a page of the manual. `tefs` is forked, which saves seconds on each command."""

    def __init__(self, folder, scheduler):
        self.folder, self._scheduler = folder, scheduler

    def type(self, line):
        if line.startswith("cd "):
            self.folder /= line[3:]
            return ""
        printed = ""
        if own := re.fullmatch(r"tefs ([^|>]*)(.*)", line):
            arguments = own[1].split() + [self._scheduler] * own[1].startswith("run")
            narrow = "import flows.cli.show; flows.cli.show._PIPED_WIDTH = 100"
            done = forked.run(arguments, self.folder, dict(os.environ), narrow)
            assert done.returncode == ("Alerts: " in done.stdout), done.stderr
            printed, line = done.stdout, f"cat {own[2]}"
        return subprocess.check_output(line, shell=True, cwd=self.folder, input=printed, text=True)


def sessions():
    """Each page's commands with their output, and the study that the reader is to save."""
    for name in ("README.md", "docs/forecasts.md", "docs/tutorial.md"):
        text = (ROOT / name).read_text()
        pattern = r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)|^Save this as `(.*?)`.*\n\n```yaml\n([^`]*)"
        for line, shown, file, content in re.findall(pattern, text, re.MULTILINE):
            yield name, line or f"cat > {file} <<'END'\n{content}END", shown


def test_the_commands_print_what_is_shown(tmp_path, shared):
    terminal, typed = Terminal(tmp_path, shared), list(sessions())
    assert len(typed) > 15
    for _, line, shown in typed:
        assert_same_output(shown, terminal.type(line))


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
