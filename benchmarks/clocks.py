"""The warning that a river rises before its rain, on real rivers: `python -m benchmarks.clocks`.

Each record is checked as it is, and with its rain dated a day and two days late. The simple check
beside it warns if flow correlates best with later rain.
"""

import numpy as np
import pandas as pd

from benchmarks.common import print_table, reference_data
from tefs.io.align.timing_check import steps_before_rain
from tefs.timeline.calendars import DAY


def simple_check(flow: pd.Series, rain: pd.Series) -> bool:
    return bool(np.argmax([flow.corr(rain.shift(lag)) for lag in range(-2, 4)]) < 2)


def main() -> None:
    rows = []
    for country in ("france", "us"):
        files = sorted((reference_data() / "rivers" / country).glob("*.csv"))
        rivers = [pd.read_csv(file) for file in files]
        for late in (0, 1, 2):
            pairs = [(river.flow, river.precipitation.shift(late)) for river in rivers]
            ours = sum(steps_before_rain(q.to_numpy(), p.to_numpy(), DAY) > 0 for q, p in pairs)
            rows.append([country, late, len(pairs), ours, sum(simple_check(*p) for p in pairs)])
    print_table(["Rivers", "Days late", "Records", "Warned", "By the simple check"], rows)


if __name__ == "__main__":
    main()
