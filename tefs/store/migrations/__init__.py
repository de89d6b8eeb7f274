"""Alembic migrations, which the store applies to itself."""
