"""Ways to look into a store."""

from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from tefs.config.study import Study
from tefs.monitor.watch import Watch
from tefs.selection.search.rounds import Round
from tefs.store import Store, schema
from tefs.store.database import store_url

ROUND = vars(Round("add", [0], [0.1], None, 0, None, True))
QUICK = {"lags": 1, "target_lags": 1, "estimator": "gaussian", "candidates": ["rain", "wind"]}


def opened(path, **options):
    return Store.of(Study.read(path), **options)


@contextmanager
def connection_to(url):
    engine = sa.create_engine(store_url(url, Path()))
    with engine.begin() as connection:
        yield connection
    engine.dispose()


def contents(url):
    with connection_to(url) as connection:
        return {
            name: connection.execute(table.select()).all()
            for name, table in schema.metadata.tables.items()
        }


def alerts(path):
    """The messages that `tefs status` would show, by basin and kind."""
    with Watch(path) as watch:
        watch.read_store()
        return {(one.basin, one.kind): one.message for one in watch.alerts(watch.copies.read())}
