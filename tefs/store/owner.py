"""Which study file a name in the store belongs to."""

from tefs.config.study import Study
from tefs.store.store import Store


def require_own(study: Study, store: Store) -> None:
    """Raises a `StoreError` if another study keeps its results in this store under this name."""
