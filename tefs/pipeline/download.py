"""Bring the copies of a study's addresses up to date, before any basin is looked at.

A copy of several answers holds days that the service no longer gives. So a run saves those answers
in the store, and puts back any that the folder has lost.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from tefs.config.basins import Basin
from tefs.config.gauge_table import read_table
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.io.answers import answers_in
from tefs.io.fetch.address import Address, DownloadError, is_address
from tefs.io.fetch.copy import Downloader, Use, dropped_from
from tefs.io.fetch.local import outline_check
from tefs.store import Store

# Larger answers are grids, of which a year would make a store too large to back up each night.
_MOST_BYTES_STORED = 2**25


@dataclass(frozen=True)
class FailedDownloads:
    messages: dict[Path, str]
    """By the path of the copy."""

    def of(self, paths: list[Path]) -> str:
        return " ".join(self.messages[path] for path in paths if path in self.messages)

    def applied(self, basin: Basin) -> Basin:
        """A basin that lacks a copy fails, for the reason that its download did."""
        lacking = [path for path in basin.paths if path in self.messages and not _is_held(path)]
        return replace(basin, fault=self.of(lacking)) if lacking else basin


def download(
    study: Study, store: Store, time: datetime, say: Callable[[str], None], for_run: bool = True
) -> FailedDownloads:
    """Only a run writes to the store, and has a map for which it needs the gauges."""
    uses, messages = _uses(study, for_run), {}
    downloader = Downloader(study.downloads_folder, time.date(), study.downloads, say)
    for host in study.downloads.headers.keys() - {own.host for own in uses} if for_run else ():
        say(f"warning: No address has the host {host}, so its `headers` are not sent.")
    stored = store.answer_numbers() if uses else {}
    for address, use in uses.items():
        copy = address.copy_in(study.downloads_folder)
        in_store = stored.get(copy.parent.name, set())
        fault = _restore(downloader, address, store, in_store) or downloader.update(address, use)
        if fault:
            outcome = "The last good copy is used." if _is_held(copy) else "There is no copy yet."
            messages[copy] = f"Cannot download {address.label}: {fault}. {outcome}"
            say(f"warning: {messages[copy]}")
        if for_run:
            _save(copy, store, in_store, say)
    return FailedDownloads(messages)


def _uses(study: Study, with_gauges: bool) -> dict[Address, Use]:
    named = study.basins.values() if isinstance(study.basins, dict) else ()
    series = [name for keys in named for name in keys.files] if named else list(study.basins)
    regions = [own for keys in (study, *named) for own in (keys.region, keys.cells_region)]
    uses: dict[Address, Use] = {Address(own): study for own in series if is_address(own)}
    uses |= {Address(own): outline_check(study.region_crs) for own in regions if is_address(own)}
    uses |= {Address(own): read_table for own in study.gauges if with_gauges and is_address(own)}
    return uses


def _is_held(copy: Path) -> bool:
    return copy.is_file() or bool(answers_in(copy))


def _restore(
    downloader: Downloader, address: Address, store: Store, in_store: set[int]
) -> str | None:
    copy = address.copy_in(downloader.folder)
    try:
        for number in sorted(in_store - answers_in(copy).keys() - dropped_from(copy)):
            if content := store.answer(copy.parent.name, number):
                downloader.put_back(address, number, content)
    except (OSError, InputError, DownloadError) as error:
        return f"its earlier answers cannot be taken from the store ({error})"
    return None


def _save(copy: Path, store: Store, in_store: set[int], say: Callable[[str], None]) -> None:
    held = answers_in(copy)
    # A lone answer is the whole record, which the service can give again.
    for number in sorted(held.keys() - in_store) if len(held) > 1 else ():
        # Another run may have just replaced it.
        with suppress(FileNotFoundError):
            if held[number].stat().st_size <= _MOST_BYTES_STORED:
                store.save_answer(copy.parent.name, number, held[number].read_bytes())
            elif number == max(held):
                say(f"warning: {copy} is too large for the store. Back that folder up too.")
    if needless := (in_store & dropped_from(copy)) - held.keys():
        store.delete_answers(copy.parent.name, needless)
