"""A row for each study, with the sent alerts; gone basins; unreadable rows; and downloads."""

from collections import defaultdict
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    studies = op.create_table(
        "tefs_studies",
        sa.Column("study", sa.Text, primary_key=True),
        sa.Column("owner", sa.JSON),
        sa.Column("logbook", sa.JSON),
        sa.Column("failed_downloads", sa.JSON),
    )
    op.create_table(
        "tefs_answers",
        sa.Column("study", sa.Text, primary_key=True),
        sa.Column("folder", sa.Text, primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "tefs_damage",
        *(sa.Column(n, sa.Text, primary_key=True) for n in ("study", "basin", "table", "key")),
        sa.Column("written_off", sa.Boolean, nullable=False),
    )
    op.add_column("tefs_basins", sa.Column("gone_since", sa.Text))
    sent: dict[str, list[Any]] = defaultdict(list)
    for study, key in op.get_bind().execute(sa.text("SELECT study, alert FROM tefs_sent_alerts")):
        sent[study].append(key)
    op.bulk_insert(
        studies, [{"study": name, "logbook": {"sent_earlier": keys}} for name, keys in sent.items()]
    )
    op.drop_table("tefs_sent_alerts")
