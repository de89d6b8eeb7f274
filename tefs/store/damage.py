"""Looks for rows that cannot be read, remembers them, and mends the store.

Mending deletes no result and no forecast. Such a row is written off: it stays as it is, readers go
on leaving it out, and it raises no more alerts.

Every command checks a SQLite file's size, and all its pages up to 32 MB. `status` and `run` check
every page, and as many rows as 0.3 s allows. `check`, `backup` and `run --force` read every row.
"""

import random
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any

from tefs.errors import StoreError, listing
from tefs.json_form import to_json
from tefs.qc.findings import CheckReport
from tefs.store import schema
from tefs.store.answers import Answers
from tefs.store.results import Results
from tefs.store.rows import Damage, baseline_of, is_round
from tefs.store.writes import SaveDamage

_QUICK_SECONDS = 0.3


def described(damage: Collection[Damage]) -> str:
    """Such as: 2 rows of alder (models, rounds)."""
    tables: dict[str, dict[str, None]] = {}
    for one in sorted(damage):
        tables.setdefault(one.basin, {})[one.table] = None
    basins = listing(f"{basin} ({', '.join(own)})" for basin, own in tables.items())
    return f"{len(damage)} row{'s' * (len(damage) != 1)} of {basins}"


class Inspection(Results, Answers):
    def quick_check(self) -> None:
        """Raises a `StoreError` if the file is damaged, and reads rows for a moment.

        That covers a small store. Of a large one, each call reads another sample.
        """
        self.database.require_sound()
        self.sample_rows()

    def sample_rows(self) -> None:
        end = time.thread_time() + _QUICK_SECONDS
        for _ in self._read_rows(fully=False):
            if time.thread_time() > end:
                break

    def read_all(self) -> set[Damage]:
        self.unreadable.clear()
        for _ in self._read_rows(fully=True):
            pass
        return set(self.unreadable)

    def check(self) -> None:
        """Reads every page and every row. `damage` then tells of just what this found."""
        self.database.require_sound()
        table = schema.damage
        for past in self._on_record(written_off=False) - self.read_all():
            with self.database.writing() as connection:
                row = table.delete().where(self.own(table)).filter_by(**past._asdict())
                connection.execute(row)

    def mend(self) -> None:
        """What a run makes anew is removed. The rest is written off."""
        self.check()
        if not (found := self._open_damage()):
            return
        feeds, table = schema.feeds, schema.damage
        with self.database.writing() as connection:
            connection.execute(table.delete().where(self.own(table), ~table.c.written_off))
            for one in found:
                if one.table == "saved_rounds":
                    saved = schema.saved_rounds
                    connection.execute(saved.delete().where(self.own(saved, one.basin)))
                elif one.table == "answers":
                    key = {"folder": one.basin.removeprefix("downloads/"), "number": int(one.key)}
                    kept = schema.answers
                    connection.execute(kept.delete().where(self.own(kept)).filter_by(**key))
                elif one.table == "feeds":
                    blank = {"verdict": to_json(CheckReport(reselect=True))}
                    values = blank if one.key == "verdict" else {"seen_values": None}
                    connection.execute(feeds.update().where(self.own(feeds, one.basin)), values)
                else:
                    SaveDamage([one], True).execute(connection, self.study.name, one.basin)
        self.unreadable.clear()

    def damage(self) -> str | None:
        """The rows that any command has found unreadable, and that are not mended."""
        if not (found := self._open_damage()):
            return None
        return (
            f"In the store {self.label}, {described(found)} could not be read. The other rows are "
            "still used. Mend it with `tefs run --force`, or restore a backup."
        )

    def written_off(self) -> set[Damage]:
        return self._on_record(written_off=True)

    def without_model(self) -> dict[str, int]:
        """The basins whose newest result or model is known to be unreadable, with its id."""
        known = self._open_damage() | self.written_off()
        lost = {one.key for one in known if one.table in ("results", "models")}
        newest = self.newest_ids() if lost else {}
        return {basin: own for basin, own in newest.items() if str(own) in lost}

    def close(self) -> None:
        """What this command could not read is put on record, so that `status` knows of it."""
        with suppress(StoreError):
            if self.unreadable and (new := self._open_damage() - self._on_record(False)):
                with self.database.writing() as connection:
                    SaveDamage([*new]).execute(connection, self.study.name, "")
        super().close()

    def _open_damage(self) -> set[Damage]:
        return (self._on_record(written_off=False) | set(self.unreadable)) - self.written_off()

    def _on_record(self, written_off: bool) -> set[Damage]:
        rows = self.fetch(self.select(schema.damage).filter_by(written_off=written_off))
        return {Damage(row.basin, row.table, row.key) for row in rows}

    def _read_rows(self, fully: bool) -> Iterator[None]:
        """Pauses after each result. Those that are in use come first, in a random order."""
        found, newest = self.unreadable, self.newest_ids()
        self.acceptances()
        for row in self.fetch(self.select(schema.saved_rounds)):
            is_round(row, found)
        for basin in _shuffled(newest.keys() | self.check_reports().keys()):
            for feed in self.fetch(self.select(schema.feeds).filter_by(basin=basin)):
                baseline_of(feed, found)
            if basin in newest:
                self._read_result(newest[basin], fully, is_newest=True)
            yield
        for older in _shuffled(self.basins_of_results().keys() - newest.values()):
            self._read_result(older, fully, is_newest=False)
            yield
        for folder, numbers in self.answer_numbers().items() if fully else ():
            for number in numbers:
                self.answer(folder, number)

    def _read_result(self, result: int, fully: bool, is_newest: bool) -> None:
        (rows,) = self.rows_of([result], rounds=True, predictions=True)
        rows.inspect(self.unreadable, fully)
        self.forecasts(result)
        # A run that has just stored a newer result has removed this one's model.
        has_model = rows.models or rows.result["model"]
        if is_newest and not has_model and result in self.newest_ids().values():
            self.unreadable.append(Damage(rows.result["basin"], "models", str(result)))


def _shuffled(items: Iterable[Any]) -> list[Any]:
    return random.SystemRandom().sample(listed := list(items), len(listed))
