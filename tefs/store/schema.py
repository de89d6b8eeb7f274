"""The store's tables. A change here needs a migration, and a raise of FORMAT to its revision.

`summary`, `watch`, `step` and the columns of `models` are compressed by `rows.pack`.

Every result and issued forecast is kept. A basin's fitted model, test predictions and hydrograph
are kept once and replaced, so the store grows by the same amount each night however long the record
is.
"""

import sqlalchemy as sa
from sqlalchemy import JSON, Column, Integer, Table, Text

FORMAT = "4"
VERSION_TABLE = "tefs_version"
metadata = sa.MetaData()


def _result_id() -> Column[int]:
    return Column("result_id", Integer, sa.ForeignKey("tefs_results.id"), primary_key=True)


runs = Table(
    "tefs_runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("study", Text, nullable=False),
    Column("started", Text, nullable=False),
    Column("finished", Text),
    Column("error", Text),
)
results = Table(
    "tefs_results",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("run_id", Integer, sa.ForeignKey("tefs_runs.id"), nullable=False),
    Column("study", Text, nullable=False),
    Column("basin", Text, nullable=False),
    Column("stored", Text, nullable=False),
    Column("fingerprint", Text, nullable=False),
    # The selection, settings, input hashes and version: the record, less its rounds and scores.
    Column("summary", JSON, nullable=False),
    # Of the first format. Later results leave it empty, and use `models`.
    Column("model", JSON, nullable=False),
    Column("watch", JSON, nullable=False),
    sa.Index("tefs_results_of_basin", "study", "basin", "id"),
)
rounds = Table(
    "tefs_rounds",
    metadata,
    _result_id(),
    Column("number", Integer, primary_key=True),
    Column("taken", sa.Boolean, nullable=False),
    Column("step", JSON, nullable=False),
)
scores = Table(
    "tefs_scores",
    metadata,
    _result_id(),
    Column("number", Integer, primary_key=True),
    Column("model", Text, nullable=False),
    Column("metric", Text, nullable=False),
    Column("value", sa.Double),
)
# Of the first format, like `results.model`.
predictions = Table(
    "tefs_predictions", metadata, _result_id(), Column("columns", JSON, nullable=False)
)
# What grows with the record is held once for each basin, for its newest result.
models = Table(
    "tefs_models",
    metadata,
    _result_id(),
    Column("model", JSON, nullable=False),
    Column("predictions", JSON, nullable=False),
    Column("hydrograph", JSON),
)
# The columns are the fields of `StoredForecast`.
forecasts = Table(
    "tefs_forecasts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("result_id", Integer, sa.ForeignKey("tefs_results.id"), nullable=False),
    Column("run_id", Integer, sa.ForeignKey("tefs_runs.id"), nullable=False),
    Column("subject", Text, nullable=False),
    Column("lead", Integer, nullable=False),
    Column("time", Text, nullable=False),
    Column("classes", JSON, nullable=False),
    Column("values", JSON, nullable=False),
    Column("climatology", JSON, nullable=False),
    Column("last", sa.Double, nullable=False),
    Column("observed", sa.Double),
    sa.Index("tefs_forecasts_of_result", "result_id"),
)
# What the last run found in each basin's files, and the values that it believed.
feeds = Table(
    "tefs_feeds",
    metadata,
    Column("study", Text, primary_key=True),
    Column("basin", Text, primary_key=True),
    Column("verdict", JSON, nullable=False),
    Column("seen", JSON),
    Column("seen_values", sa.LargeBinary),
)
acceptances = Table(
    "tefs_acceptances",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("study", Text, nullable=False),
    Column("basin", Text, nullable=False),
    Column("time", Text, nullable=False),
    Column("accepted_by", Text, nullable=False),
    Column("findings", JSON, nullable=False),
)
# The basins of each study's last run, and the error of those that failed.
basins = Table(
    "tefs_basins",
    metadata,
    Column("study", Text, primary_key=True),
    Column("basin", Text, primary_key=True),
    Column("error", Text),
    Column("gone_since", Text),
)
# The rounds of searches that have not finished.
saved_rounds = Table(
    "tefs_saved_rounds",
    metadata,
    Column("study", Text, primary_key=True),
    Column("basin", Text, primary_key=True),
    Column("fingerprint", Text, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("round", JSON, nullable=False),
)
studies = Table(
    "tefs_studies",
    metadata,
    Column("study", Text, primary_key=True),
    # Which study file uses this name.
    Column("owner", JSON),
    # A copy of `monitor.logbook.Logbook`.
    Column("logbook", JSON),
    # The last run's messages, by basin.
    Column("failed_downloads", JSON),
)
# The answers of addresses that cannot be had again, compressed. `folder` is in results/downloads.
answers = Table(
    "tefs_answers",
    metadata,
    Column("study", Text, primary_key=True),
    Column("folder", Text, primary_key=True),
    Column("number", sa.BigInteger, primary_key=True),
    Column("content", sa.LargeBinary, nullable=False),
)
# The rows that were found unreadable. The columns between the first and the last are a `Damage`.
damage = Table(
    "tefs_damage",
    metadata,
    *(Column(name, Text, primary_key=True) for name in ("study", "basin", "table", "key")),
    Column("written_off", sa.Boolean, nullable=False),
)
