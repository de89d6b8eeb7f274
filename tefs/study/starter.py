"""The study that `tefs init` writes."""

import json
import os
import re
from pathlib import Path
from typing import Any

from tefs.errors import InputError, listing, suggestion
from tefs.study.model import region_from

_LIKELY_TARGET = re.compile(
    r"flow|discharge|runoff|00060|^q(obs|_|\b)|vhi|ndvi|^column_|^value$", re.IGNORECASE
)
_TEMPLATE = """\
# Paths are relative to this file. `tefs select --help` explains the keys of the analysis.
name: {name}
basins:
{basins}
# The files hold: {variables}
target: {target}
{given}
lags: 3                    # 1 to 3 steps back. Also 0-2 (a nowcast), [1, 4] or auto
target_lags: 3             # how much of the target's own past is allowed for
leads: 3                   # forecast 1 to 3 steps ahead

# candidates: ["rain*"]    # by default every other series
# test_from: 2015-01-01    # by default the last quarter of the rows
# alpha: 0.05              # the accepted chance of selecting any non-driver
# trailing_means: [4w, 12w]  # more candidates, for a long memory
# log_target: true         # for flashy rivers
# reselect_after: 30d      # in between, new rows only get forecasts, which is far cheaper
# schedule: "0 6 * * *"    # cron, for `tefs serve`
"""


def starter_study(
    out: Path,
    variables: dict[Path, list[str]],
    target: str | None,
    region: str | None,
    keys: dict[str, Any],
) -> tuple[str, str]:
    """The text of a study of files that hold these variables, and what was guessed, in words."""
    names = list(dict.fromkeys(name for held in variables.values() for name in held))
    target = target or next((name for name in names if _LIKELY_TARGET.search(name)), names[-1])
    if any(name.endswith(f":{target}") for name in names):
        raise InputError(
            f"A folder is one basin, and several files in it have their own '{target}'. "
            "For a basin per file, name the files, as data/* does."
        )
    if target not in names:
        raise InputError(f"No file holds the target '{target}'. {suggestion(target, names)}")

    def relative(path: Path) -> str:
        return Path(os.path.relpath(path, out.parent)).as_posix()

    paths = [relative(path) for path in variables]
    holders = [path for path, held in variables.items() if target in held]
    if len(holders) == len(paths):
        basins = "\n".join(f"  - {_yaml(path)}" for path in paths)
        basins += "\n# Each is a basin. A glob, such as data/*.csv, picks up new ones."
        layout = f"{len(paths)} basins" if len(paths) > 1 else "one basin"
    else:
        basins = f"  {_yaml(holders[0].stem)}:\n    files: {_yaml(paths)}"
        layout = f"one basin of {len(paths)} files"
        if len(holders) > 1:
            layout += (
                f", of which {len(holders)} hold the target. If those are different basins, "
                "give each its own name and `files` under `basins`"
            )
    if area := region_from(region, Path()):
        keys = {**keys, "region": relative(area) if isinstance(area, Path) else area}
    text = _TEMPLATE.format(
        name=_yaml(out.absolute().parent.name if out.stem == "study" else out.stem),
        basins=basins,
        variables=listing(map(_yaml, names)),
        target=_yaml(target),
        given="".join(f"{key}: {_yaml(value)}\n" for key, value in keys.items()),
    )
    return text, f"'{target}' as the target and {layout}"


def _yaml(value: Any) -> str:
    """JSON is YAML, and safe for any name."""
    if isinstance(value, str) and re.fullmatch(r"\w[\w./-]*", value) and value.lower() != "null":
        return value
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)
