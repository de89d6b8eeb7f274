"""The manual's commands and examples run, and print what it shows. `make docs` checks its links."""

import os
import re
import shlex
import shutil
import subprocess
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
import typer
import yaml

from docs import hooks
from flows.cli.app import app
from tefs.config.study import Study
from tefs.monitor.health import KINDS
from tests import forked

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/*.md"))
ALL_TEXT = "\n".join(page.read_text() for page in (README, *PAGES))
COMMANDS = typer.main.get_command(app).commands
# Real files that a page names, in this folder of the reference data.
REAL_FILES = {"droughts.md": "climate"}
# The lines of `sh` blocks, which cannot simply be typed here, by what runs them.
RUN_ELSEWHERE = {
    r"make (demo|test)": ".ci/run",
    r"pip install '\.\[(cluster|postgres)\]'": "Makefile, as parts of the extra `dev`",
    r"tefs init .*": "tests/test_downloads.py",
    r"tefs serve study.yaml|export PREFECT_SERVER_API_AUTH_STRING=.*": "tests/flows/test_serve.py",
}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def pages_with(*languages):
    found = [page for page in PAGES if any(blocks(page.read_text(), one) for one in languages)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def assert_same_output(shown, printed):
    """But for the layout, the time of day, and digits that may depend on the processor."""

    def parts(text):
        text = " ".join(re.sub(r"─+|\S+ \d\d:\d\d UTC", " ", text).split())
        pieces = re.split(r"((?<![\d-])-?\d+\.\d+|\d+(?=%))", text)
        return pieces[::2], [float(number) for number in pieces[1::2]]

    (words, numbers), (own_words, own_numbers) = parts(shown), parts(printed)
    assert words == own_words, f"It now prints:\n{printed}"
    assert numbers == pytest.approx(own_numbers, rel=0.05, abs=0.011), f"It now prints:\n{printed}"


class Terminal:
    """As wide as a page of the manual. `tefs` is forked, which saves seconds on each command."""

    def __init__(self, folder, scheduler):
        self.folder, self._home, self._scheduler = folder, str(folder), scheduler

    def type(self, line):
        if line.startswith("cd "):
            self.folder /= line[3:]
            return ""
        printed = ""
        if own := re.fullmatch(r"tefs ([^|>]*)(.*)", line):
            arguments = shlex.split(own[1]) + [self._scheduler] * own[1].startswith("run")
            narrow = "import flows.cli.show; flows.cli.show._PIPED_WIDTH = 100"
            done = forked.run(arguments, self.folder, dict(os.environ), narrow)
            assert done.returncode == ("Alerts: " in done.stdout), done.stderr
            printed, line = done.stdout.replace(self._home, "~"), f"cat {own[2]}"
        return subprocess.check_output(line, shell=True, cwd=self.folder, input=printed, text=True)

    def follow(self, page):
        """Type the page's commands, and save the files that it asks the reader to save."""
        command = r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)"
        file = r"^Save this as `(.*?)`.*\n\n```\w+\n([^`]*)"
        for line, shown, name, content in re.findall(f"{command}|{file}", page.read_text(), re.M):
            if line:
                assert_same_output(shown, self.type(line))
            else:
                (self.folder / name).write_text(content)


@pytest.fixture(scope="module")
def demo(tmp_path_factory, _prefect_server):
    """A folder in which the demo has run, and what it printed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_API_URL", _prefect_server[0])
        folder = tmp_path_factory.mktemp("demo")
        return folder, Terminal(folder, None).type("tefs demo")


@pytest.mark.slow
def test_the_readme_shows_what_the_demo_prints(demo):
    (shown,) = blocks(README.read_text(), "console")
    assert_same_output(shown, f"$ tefs demo\n{demo[1]}")


@pytest.mark.slow
@pages_with("console", "python")
def test_a_page_prints_what_it_shows(page, demo, shared, request, tmp_path, capsys):
    shutil.copytree(demo[0], tmp_path, dirs_exist_ok=True)
    text = page.read_text()
    if page.name in REAL_FILES:
        real = request.getfixturevalue("reference_data") / REAL_FILES[page.name]
        for file in (file for file in real.rglob("*.*") if f" {file.name} " in text):
            shutil.copy(file, tmp_path)
    Terminal(tmp_path, shared).follow(page)

    request.getfixturevalue("monkeypatch").chdir(tmp_path)
    names, example = {}, r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    for code, shown in re.findall(example, text, re.MULTILINE | re.DOTALL):
        exec(code, names)
        assert_same_output(shown, capsys.readouterr().out)


@pages_with("yaml")
def test_study_examples_are_valid(page, tmp_path):
    for example in blocks(page.read_text(), "yaml"):
        keys = {"basins": "data/*", "target": "flow"} | yaml.safe_load(example)
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(keys))
        assert Study.read(tmp_path / "study.yaml").model_fields_set >= keys.keys()


def test_no_command_is_shown_that_nothing_runs():
    lines = "".join(blocks(ALL_TEXT, "sh")).splitlines()
    assert [line for line in lines if not re.fullmatch("|".join(RUN_ELSEWHERE), line)] == []
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert "tefs-pipeline[cluster,postgres]" in project["optional-dependencies"]["dev"]


def test_the_commands_and_flags_that_sentences_name_exist():
    flags = {name: {o for p in own.params for o in p.opts} for name, own in COMMANDS.items()}
    named = re.findall(r"`(?:tefs ([a-z]+)|(?=--))([^`]*)`", ALL_TEXT)
    assert len(named) > 50
    for name, rest in named:
        known = flags[name] if name else set().union(*flags.values())
        assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}, f"{name}{rest}"


def test_the_commands_behind_the_figures_exist():
    commands = re.findall(r"`python -m (benchmarks\.\w+)([\w ]*)`", ALL_TEXT)
    assert commands
    for module, parts in commands:
        assert set(parts.split()) <= set(vars(import_module(module))), module


def test_the_reference_explains_every_key_command_and_alert():
    rows = dict(re.findall(r"^\| `(\w+)` \|.*?\| (.*)\|$", hooks.keys(), re.MULTILINE))
    assert [key for key in (*Study.model_fields, "webhook", "member") if not rows.get(key)] == []
    assert re.findall(r"^## `tefs (.*)`", hooks.commands(), re.MULTILINE) == list(COMMANDS)
    alerts = (ROOT / "docs/alerts.md").read_text()
    assert [kind for kind in KINDS if f"| `{kind}` |" not in alerts] == []


def test_the_pages_that_the_code_names_exist():
    folders = "tefs", "flows", "benchmarks"
    code = "".join(file.read_text() for one in folders for file in (ROOT / one).rglob("*.py"))
    named = set(re.findall(r"docs/[\w-]+\.md", code))
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []
