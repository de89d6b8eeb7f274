"""The first format."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _key(name: str, kind: type[sa.types.TypeEngine]) -> sa.Column:
    return sa.Column(name, kind, primary_key=True)


def _required(**kinds: type[sa.types.TypeEngine]) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name, kind in kinds.items()]


def _result_id() -> sa.Column:
    return sa.Column("result_id", sa.Integer, sa.ForeignKey("tefs_results.id"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "tefs_runs",
        _key("id", sa.Integer),
        *_required(study=sa.Text, started=sa.Text),
        sa.Column("finished", sa.Text),
        sa.Column("error", sa.Text),
    )
    op.create_table(
        "tefs_results",
        _key("id", sa.Integer),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("tefs_runs.id"), nullable=False),
        *_required(study=sa.Text, basin=sa.Text, stored=sa.Text, fingerprint=sa.Text),
        *_required(summary=sa.JSON, model=sa.JSON, watch=sa.JSON),
    )
    op.create_index("tefs_results_of_basin", "tefs_results", ["study", "basin", "id"])
    op.create_table(
        "tefs_rounds",
        _result_id(),
        _key("number", sa.Integer),
        *_required(taken=sa.Boolean, step=sa.JSON),
    )
    op.create_table(
        "tefs_scores",
        _result_id(),
        _key("number", sa.Integer),
        *_required(model=sa.Text, metric=sa.Text),
        sa.Column("value", sa.Double),
    )
    op.create_table("tefs_predictions", _result_id(), *_required(columns=sa.JSON))
    op.create_table(
        "tefs_basins", _key("study", sa.Text), _key("basin", sa.Text), sa.Column("error", sa.Text)
    )
    op.create_table(
        "tefs_saved_rounds",
        *(_key(name, sa.Text) for name in ("study", "basin", "fingerprint")),
        _key("number", sa.Integer),
        *_required(round=sa.JSON),
    )
    op.create_table("tefs_sent_alerts", _key("study", sa.Text), _key("alert", sa.Text))
