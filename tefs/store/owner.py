"""Which study file a name in the store belongs to.

Two studies must not share a name by accident, and a study that was moved must find its results.

When another file than the last runs under a name, this is what its run does:

- *Is in the same folder:* Goes on, and warns that the two share one history.
- *Is elsewhere, and the old file is still there with the same name and store:* Is refused.
- *Is elsewhere, and has no basin in common with the old file:* Is refused.
- *Was moved, or runs under a new host name, as in a container:* Goes on with its results.
- *Was copied with its folder, and the SQLite store is in that folder:* Goes on with the copy.

A study on another machine cannot be told from a moved one if it has some of the same basins. Set
`name` in every study that uses a shared database.
"""

import hashlib
import os
import socket
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import sqlalchemy as sa

from tefs.config.basins import find_basins
from tefs.config.study import Study
from tefs.errors import InputError, StoreError
from tefs.json_form import from_json, to_json
from tefs.store import schema
from tefs.store.database import store_url
from tefs.store.section import Section

_BASINS_KEPT = 100


@dataclass(frozen=True)
class Owner:
    host: str
    path: str
    store: str
    """Where it found this store."""
    by_variable: bool
    """Whether TEFS_STORE named the store, so that the study file does not tell."""
    basins: list[str]
    """The names of its files' basins, or an even sample of them."""
    basins_key: str | None = None
    """A digest of the `basins` key, when a run last listed the basins."""

    @classmethod
    def of(cls, study: Study, basins: list[str]) -> Self:
        # The file itself may be a link. Its paths still start at the folder that holds the link.
        path = study.path.parent.resolve() / study.path.name
        store, by_variable = _address(study.store_url, path), bool(os.environ.get("TEFS_STORE"))
        sample = basins[:: len(basins) // _BASINS_KEPT + 1]
        return cls(socket.gethostname(), str(path), store, by_variable, sample)

    @property
    def folder(self) -> Path:
        return Path(self.path).parent

    @property
    def holds_its_store(self) -> bool:
        return Path(self.store).is_relative_to(self.folder)

    def __str__(self) -> str:
        return f"{self.path} on {self.host}"


def require_own(study: Study, store: Section) -> None:
    """Raises a `StoreError` if another study keeps its results in this store under this name."""
    if store.exists:
        with store.database.reading() as connection:
            owner = _stored(connection, store)
        if owner and not _is_beside(owner, study):
            _refuse_another(owner, store, basin_names(study))


def claim(connection: sa.Connection, store: Section, basins: list[str]) -> None:
    """Make the name this study's. It is one transaction, so of two first runs only one wins."""
    owner, own = _stored(connection, store), Owner.of(store.study, basins)
    if owner and not _is_beside(owner, store.study):
        _refuse_another(owner, store, basins)
        if not basins:
            # Nothing shows that it is the same study. This raises the reason.
            find_basins(store.study)
    if owner:
        own = replace(own, basins=own.basins or owner.basins, basins_key=owner.basins_key)
    store.upsert(connection, schema.studies, owner=to_json(own))


def take_over(store: Section) -> Owner | None:
    """Returns the owner that kept this study out, if there was one. One in use is still refused."""
    if not store.exists:
        return None
    basins = basin_names(store.study)
    with store.database.writing() as connection:
        owner = _stored(connection, store)
        if not owner or _is_beside(owner, store.study):
            return None
        _refuse_another(replace(owner, basins=[]), store, basins)
        if not _has_other_basins(owner, store.study, basins):
            return None
        # The old study's basins leave without an alert, as they do after an edit of the key.
        own = replace(Owner.of(store.study, basins), basins_key="")
        store.upsert(connection, schema.studies, owner=to_json(own))
    return owner


def note_basins_key(connection: sa.Connection, store: Section) -> bool:
    """Returns whether the `basins` key was edited since it was last noted."""
    key = store.study.model_dump_json(include={"basins"}, exclude_defaults=True)
    digest, owner = hashlib.sha256(key.encode()).hexdigest()[:16], _stored(connection, store)
    if owner is None or owner.basins_key == digest:
        return False
    store.upsert(connection, schema.studies, owner=to_json(replace(owner, basins_key=digest)))
    return owner.basins_key is not None


def basin_names(study: Study) -> list[str]:
    """Empty if the files cannot be listed, as on a machine that only watches the study."""
    with suppress(InputError):
        return [basin.name for basin in find_basins(study)]
    return []


def _stored(connection: sa.Connection, store: Section) -> Owner | None:
    """A row of an older format has none, and neither has one that cannot be read."""
    table = schema.studies
    with suppress(ValueError):
        owner = connection.scalar(sa.select(table.c.owner).where(store.own(table)))
        return from_json(Owner, owner) if owner else None
    return None


def _is_beside(owner: Owner, study: Study) -> bool:
    """It is this study, or one in the same folder, of which `Study.namesakes` warns."""
    return (owner.host, owner.folder) == (socket.gethostname(), study.path.parent.resolve())


def _refuse_another(owner: Owner, store: Section, basins: list[str]) -> None:
    study = store.study
    refusal = (
        f"The name '{study.name}' in the store {store.label} belongs to {owner}, so {study.path} "
        "cannot use it. Give each study its own `name`."
    )
    if _is_in_use(owner, study):
        raise StoreError(f"{refusal} If this study was moved, remove the old study file.")
    if _has_other_basins(owner, study, basins):
        raise StoreError(
            f"{refusal} If this study replaces that one, use `{study.command('accept')}`."
        )


def _is_in_use(owner: Owner, study: Study) -> bool:
    """Whether the owner's file is another one, is still here, and still means these results."""
    file = Path(owner.path)
    with suppress(InputError, StoreError, OSError):
        if file.is_file() and not (
            file.samefile(study.path) or file.parent.samefile(study.path.parent)
        ):
            other = Study.read(file)
            given = other.store.get_secret_value() if other.store else None
            store = owner.store if owner.by_variable else _address(given, file)
            return (other.name, store) == (study.name, _address(study.store_url, study.path))
    return False


def _has_other_basins(owner: Owner, study: Study, basins: list[str]) -> bool:
    own = Owner.of(study, basins)
    is_copy = owner.store != own.store and owner.holds_its_store and own.holds_its_store
    return bool(owner.basins and basins) and not is_copy and set(owner.basins).isdisjoint(basins)


def _address(given: str | None, study: Path) -> str:
    """The same for each way of naming one store, as far as that can be told."""
    url = store_url(given, study.parent)
    if url.get_backend_name() == "sqlite":
        return os.path.realpath(str(url.database))
    host = "localhost" if url.host in (None, "127.0.0.1", "::1") else url.host
    return f"{host}:{url.port or 5432}/{url.database}"
