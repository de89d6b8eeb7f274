"""The table `shares`: a row for each basin and each of its candidates, with its attributes."""

import logging
from collections.abc import Hashable, Iterator
from typing import Any

from tefs.comparing.sample import Answer, Sample
from tefs.comparing.unusual import unusual
from tefs.config.gauges import attributes_of
from tefs.errors import listing
from tefs.export.drivers import Rows, flat
from tefs.store import Store

Row = dict[str, Any]
# The columns of a driver, and what a candidate that is none has in them.
_EMPTY: Row = {
    **{name + end: None for name in ("share", "information") for end in ("", "_low", "_high")},
    **{"te": None, "p_value": None, "sign": 0, "shape": "", "lags": "", "first_lag": None},
    **dict.fromkeys(("duration", "duration_low", "duration_high", "effect", "effect_error")),
    **{"months": "", "minor_reason": ""},
}


def share_rows(store: Store) -> Rows:
    snapshot = store.snapshot()
    attributes = attributes_of(store.study, list(snapshot.basins))
    sample = Sample.of(store, snapshot, attributes)
    if lacking := sorted(snapshot.basins.keys() - {answer.basin for answer in sample.answers}):
        logging.getLogger("tefs.store").warning("No result, and so no rows: %s.", listing(lacking))
    remarks = unusual(sample.answers, sample.numbers)
    columns = dict.fromkeys(name for own in attributes.values() for name in own)
    for answer in sample.answers:
        record = snapshot.newest[answer.basin].record
        head = {"run": record.run, "time_stored": record.time_stored, "basin": answer.basin}
        for name, status, known in _candidates(answer):
            row = head | {"target": record.target, "driver": name, "status": status}
            row["leads"] = name == answer.leader
            row |= {key: known.get(key, empty) for key, empty in _EMPTY.items()}
            row["unusual"] = remarks.get(answer.basin, {}).get(name, "")
            yield row | {
                f"{own} (attribute)" if own in row else own: attributes[answer.basin].get(own)
                for own in columns
            }


def _candidates(answer: Answer) -> Iterator[tuple[Hashable, str, Row]]:
    for status, drivers in {"selected": answer.drivers.values(), "always": answer.always}.items():
        for driver in drivers:
            yield driver.feature, status, flat(driver) | {"first_lag": min(driver.lags)}
    for name, rejection in answer.rejected.items():
        status = "minor" if rejection.minor_reason else "not selected"
        yield name, status, {"share": 0.0, "information": 0.0, **rejection._asdict()}
