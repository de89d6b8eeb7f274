import numpy as np
import pytest

from tefs.config.study import Study
from tefs.store import Store
from tests.support import basin, compute, write_study


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """Simulated. Heat drives the snowy half. b00 has another's rain, and b01 has no heat."""
    folder = tmp_path_factory.mktemp("sample")
    frames = {
        f"b{at:02}": basin(200, at, heat=0.08 * at * (at > 5)).drop(columns=["wind", "cloud"])
        for at in range(12)
    }
    frames["b00"]["rain"] = np.random.default_rng(99).standard_normal(200)
    frames["b01"] = frames["b01"].drop(columns="heat")
    rows = [f"b{at:02};0,{at:02};{100 - at if at else 'lake'};@{at};3" for at in range(11)]
    (folder / "snow.csv").write_text("\n".join(["id;snow;=area (km/2) <b>;share;same", *rows]))
    path = write_study(folder, frames, gauges="snow.csv", seasonal=False)
    compute(path)
    with Store.of(Study.read(path)) as store:
        store.set_basins([*frames, "broken"], [])
    return path
