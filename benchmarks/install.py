"""What the install weighs, and how long the commands take to start.

    python -m benchmarks.install [sizes] [start]

`sizes` gives, for each dependency, the megabytes on disk that would go with it: its own, and those
of the packages that nothing else needs. `start` gives the CPU time of a command and of all that it
starts, on a study of one basin that has not changed.
"""

import resource
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from benchmarks.common import print_table, run_parts
from tefs.scaffold.demo import write_demo

_LEAST_SHOWN_MB = 20


def needed_by(requirements: Iterable[Requirement]) -> set[str]:
    seen, waiting = set(), list(requirements)
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        for _, extra in {(name, extra) for extra in ("", *requirement.extras)} - seen:
            seen.add((name, extra))
            further = map(Requirement, metadata.requires(name) or ())
            waiting += [r for r in further if not r.marker or r.marker.evaluate({"extra": extra})]
    return {name for name, _ in seen}


@cache
def megabytes(name: str) -> float:
    paths = (Path(file.locate()) for file in metadata.files(name) or ())
    return sum(path.stat().st_size for path in paths if path.exists()) / 1e6


def sizes() -> None:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
    direct = [Requirement(line) for line in project["project"]["dependencies"]]
    everything = needed_by(direct)
    rows = [("All", len(everything), round(sum(map(megabytes, everything))))]
    for one in direct:
        name = canonicalize_name(one.name)
        # Its own size counts even where another dependency needs it too.
        others = [other for other in direct if name not in needed_by([other])]
        own = (needed_by([one]) - needed_by(others) - {o.name.lower() for o in direct}) | {name}
        rows.append((one.name, len(own), round(sum(map(megabytes, own)))))
    shown = sorted((row for row in rows if row[2] >= _LEAST_SHOWN_MB), key=lambda row: -row[2])
    print_table(["Dependency", "Packages", "MB"], shown)


def cpu_seconds(arguments: list[str], folder: Path) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = spent()
    command = Path(sys.executable).with_name("tefs")
    subprocess.run([command, *arguments], cwd=folder, check=True, capture_output=True)
    return spent() - before


def start() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_demo(folder := Path(name))
        (folder / "one.yaml").write_text("basins: data/rainy-hills.csv\ntarget: flow\n")
        cpu_seconds(["run", "one.yaml"], folder)
        lines = "--version", "status one.yaml", "inspect data/rainy-hills.csv", "run one.yaml"
        rows = [(f"tefs {line}", f"{cpu_seconds(line.split(), folder):.1f} s") for line in lines]
    print_table(["Command", "CPU time"], rows)


if __name__ == "__main__":
    run_parts(sizes, start)
