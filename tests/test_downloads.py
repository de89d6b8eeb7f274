"""The commands of docs/inputs.md write studies, and the keys that it suggests fit them."""

import json
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tefs.config.basins import find_basins
from tefs.config.study import Study
from tefs.pipeline.load import read_series
from tests.support import command

PAGE = Path(__file__).parent.parent / "docs/inputs.md"


def blocks(heading, language):
    section = PAGE.read_text(encoding="utf-8").split(f"\n### {heading}")[1].split("\n#")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.MULTILINE | re.DOTALL)


def place(inputs, folder, *paths):
    for path in paths:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(inputs / "basins" / Path(path).name, folder / path)


def caravan(inputs, folder):
    names = "camelsaus/camelsaus_102101A.nc", "lamah/lamah_1145.nc"
    place(inputs, folder / "timeseries/netcdf", *names)


def camels(inputs, folder):
    place(
        inputs,
        folder,
        "usgs_streamflow/01/01022500_streamflow_qc.txt",
        "usgs_streamflow/02/01547700_streamflow_qc.txt",
        "basin_mean_forcing/daymet/01/01022500_lump_cida_forcing_leap.txt",
        "basin_mean_forcing/maurer/02/01547700_lump_maurer_forcing_leap.txt",
    )


def era5(inputs, folder):
    """A real download, with a made-up gauge and outline."""
    (folder / "era5").mkdir()
    with zipfile.ZipFile(folder / "era5/download.zip", "w") as archive:
        for path in inputs.glob("grids/data_stream-moda_*.nc"):
            archive.write(path, path.name)
    ring = [[107.5, 15.2], [108.2, 15.2], [108.2, 15.9], [107.5, 15.9], [107.5, 15.2]]
    (folder / "basin.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    days = pd.date_range("2005-01-01", "2009-12-31", name="date")
    pd.DataFrame({"flow": days.day_of_year + 0.5}, days).to_csv(folder / "gauge.csv")


def as_a_shell_would(line, folder):
    for word in shlex.split(line):
        found = sorted(folder.glob(word)) if "*" in word else []
        yield from [path.relative_to(folder) for path in found] or [word]


@pytest.mark.parametrize(
    ("heading", "lay_out", "names"),
    [
        ("Caravan", caravan, ["camelsaus_102101A", "lamah_1145"]),
        ("CAMELS", camels, ["01022500"]),
        ("ERA5", era5, ["gauge"]),
    ],
)
def test_a_download_becomes_a_study(heading, lay_out, names, reference_data, tmp_path):
    lay_out(reference_data / "inputs", tmp_path)
    (line,) = blocks(heading, "sh")
    _, *arguments = as_a_shell_would(line, tmp_path)
    done = command(*arguments, cwd=tmp_path)
    assert (done.stdout + done.stderr).split() == blocks(heading, "text")[-1].split()

    study = tmp_path / "study.yaml"
    texts = study.read_text(), blocks(heading, "yaml")[0]
    written, suggested = (yaml.load(text, yaml.BaseLoader) for text in texts)
    keys = written | suggested
    study.write_text(yaml.safe_dump(keys), encoding="utf-8")
    basins = find_basins(Study.read(study))
    assert [basin.name for basin in basins] == names
    assert all(path.is_file() for basin in basins for path in basin.paths)
    series = read_series(basins[0])
    assert series.target_name == keys["target"]
    assert len(series.names) > 1
