"""The hydrograph that the report draws. No old row is rewritten."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("tefs_models", sa.Column("hydrograph", sa.JSON))
