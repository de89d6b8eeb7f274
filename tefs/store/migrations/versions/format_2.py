"""Forecasts, each basin's current model, and the checks on its data. No old row is rewritten."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def _reference(name: str, table: str, primary_key: bool = False) -> sa.Column:
    return sa.Column(
        name, sa.Integer, sa.ForeignKey(f"{table}.id"), nullable=False, primary_key=primary_key
    )


def upgrade() -> None:
    op.create_table(
        "tefs_models",
        _reference("result_id", "tefs_results", primary_key=True),
        sa.Column("model", sa.JSON, nullable=False),
        sa.Column("predictions", sa.JSON, nullable=False),
    )
    op.create_table(
        "tefs_forecasts",
        sa.Column("id", sa.Integer, primary_key=True),
        _reference("result_id", "tefs_results"),
        _reference("run_id", "tefs_runs"),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("lead", sa.Integer, nullable=False),
        sa.Column("time", sa.Text, nullable=False),
        sa.Column("classes", sa.JSON, nullable=False),
        sa.Column("values", sa.JSON, nullable=False),
        sa.Column("climatology", sa.JSON, nullable=False),
        sa.Column("last", sa.Double, nullable=False),
        sa.Column("observed", sa.Double),
    )
    op.create_index("tefs_forecasts_of_result", "tefs_forecasts", ["result_id"])
    op.create_table(
        "tefs_feeds",
        sa.Column("study", sa.Text, primary_key=True),
        sa.Column("basin", sa.Text, primary_key=True),
        sa.Column("verdict", sa.JSON, nullable=False),
        sa.Column("seen", sa.JSON),
        sa.Column("seen_values", sa.LargeBinary),
    )
    op.create_table(
        "tefs_acceptances",
        sa.Column("id", sa.Integer, primary_key=True),
        *(sa.Column(n, sa.Text, nullable=False) for n in ("study", "basin", "time", "accepted_by")),
        sa.Column("findings", sa.JSON, nullable=False),
    )
