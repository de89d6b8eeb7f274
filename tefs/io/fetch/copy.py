"""Bring the local copy of an address up to date. Whatever fails, the copy stays as it was.

`run`, `serve` and `predict` download into `results/downloads`. `inspect` and `select` download into
a temporary folder, and a failure is then an error. Workers download nothing, and get no tokens.

An answer is read like any file. Its name is the end of the address's path, such as `daily.csv`, or
else what you add after a `#`, as in `.../readings?id=7#flow`. The service is not sent that part.
The name is what `per_file` matches, what a basin in a list is called, and what tells two series of
one name apart (`flow:value`).

A service may give the whole record, or only recent days. Each answer extends the copy:

- The latest answer that has a row for a date decides its value. A changed value raises
  `revised-data`.
- Dates that the latest answer lacks keep their earlier values. So do the empty rows before its
  first value and after its last. An empty row between two values withdraws the earlier value.
- A JSON or XML answer with no series, as for a gauge that is down, leaves the copy as it was. It is
  reported as a failed download whose answer holds no values.
- A gauge that leaves a table of several keeps its rows, so it raises `stale-data` in time, and not
  `basin-gone`.
- An answer is deleted once the others make it needless. A whole record is therefore kept once.
- If the service gives an `ETag` or a `Last-Modified`, it is asked to answer only if something has
  changed.

Each answer must be readable on its own. A week of dates such as 02/03/2024 needs `date_format`.

If you have the earlier years in a file, list it beside the address. Where the two differ the
address wins, with a warning, unless you set `prefer`.

A copy of several answers cannot be downloaded again, so each run also saves those answers in the
store. They are then in `tefs backup`, and a run puts back any that the folder has lost. An answer
of over 32 MB is only in the folder, and the run warns of that.

The copy belongs to the address as it is written, so an edited address starts a new one. The old
copy stays. To go on using it, list its folder under `files`, such as
`results/downloads/94a8d4a4ba20b27b/daily.csv`. Its file `.address` says which address it is of.

**Pages**

The pages of a CSV or JSON answer are followed and joined. If one fails, none is used. The next page
is found in a `Link` header with `rel=next`, or in the JSON: under `links`, as in an OGC API, or as
`next`, `nextLink`, `@iot.nextLink` or `@odata.nextLink`.

**Tokens**

A login is written `https://me:${PASSWORD}@water.example.org/...`. Use variables for tokens only:
the copy stays the same one when a variable changes.

A token goes only to the host and port of its address. It is taken out of a redirect or a link that
leads elsewhere, or from https to http. Messages show `${NAME}`. If a service repeats the token in
an answer, the copy has `hidden` in its place, unless the answer is a compressed or binary file.

**When a download fails**

A basin that has no copy yet fails. The list says whether the download is tried again in the same
run.

- *The service cannot be reached, or answers 408, 429, 500, 502, 503 or 504:* Twice, after 1 and 3
  seconds, or after a longer `Retry-After`. Not if that is over `timeout`.
- *The connection breaks off in an answer:* Twice.
- *The answer takes longer than `timeout`, or is larger than `max_size`:* No.
- *Any other status, such as 401 or 404:* No.
- *The answer is a web page, cannot be read, or stops in the middle of a line:* No.
- *The answer ends on an earlier date than the last one, or has none of its series:* No.

If three of a host's addresses in a row find it down, slow or busy, its others wait for the next
run. If a service has shortened or renamed its series for good, give the address a new `#name`,
which starts a new copy. `timeout` and `max_size` go under `downloads`.
"""

import filecmp
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import locket

from tefs.clock import now
from tefs.errors import InputError
from tefs.io.answers import LABEL_FILE, answers_in, label_of
from tefs.io.fetch.address import Address, DownloadError
from tefs.io.fetch.contents import Contents
from tefs.io.fetch.options import DownloadKeys
from tefs.io.fetch.tokens import Tokens
from tefs.io.fetch.transfer import Received, Transfer, UnavailableError
from tefs.io.last_line import is_cut, last_lines
from tefs.io.options import ReadOptions
from tefs.io.read.formats import format_of, reading
from tefs.io.read.nested.series import NoSeriesError
from tefs.io.read.sources import read_file
from tefs.writing import write_text

# After so many of a host's addresses in a row, it is down. Hundreds would take hours to fail.
_MOST_UNAVAILABLE = 3
# Another run holds the lock for one download: its tries, and the pauses between them.
_TIMEOUTS_FOR_LOCK = 5
Use = ReadOptions | Callable[[Path], object]
"""How series are read. For any other file, a function that raises an `InputError` if it is bad."""


@dataclass
class Downloader:
    """One pass over the addresses whose copies are in `folder`."""

    folder: Path
    today: date
    keys: DownloadKeys = field(default_factory=DownloadKeys)
    say: Callable[[str], None] = lambda _: None
    _unavailable: dict[str, list[str]] = field(default_factory=dict)

    def update(self, address: Address, use: Use) -> str | None:
        """Returns why it failed, if it did. Series extend the copy, and other files replace it."""
        tokens, faults = Tokens(address.written_tokens), self._unavailable.get(address.host, [])
        if len(faults) >= _MOST_UNAVAILABLE:
            return f"it was not asked for, since at the addresses before it {faults[-1]}"
        self._unavailable[address.host] = []
        try:
            with self._drafting(address) as draft:
                self._update(address, use, tokens, draft)
        except UnavailableError as error:
            self._unavailable[address.host] = [*faults, tokens.hidden(str(error))]
            return tokens.hidden(str(error))
        except (DownloadError, InputError) as error:
            return tokens.hidden(str(error)).rstrip(".")
        except OSError as error:
            return f"it cannot be saved in {self.folder} ({error.strerror})"
        except Exception as error:
            # One odd answer must not stop the other basins.
            return tokens.hidden(f"the answer could not be used ({error!r})")
        return None

    def put_back(self, address: Address, number: int, content: bytes) -> None:
        """An answer that the copy has lost."""
        copy = address.copy_in(self.folder)
        with self._drafting(address) as draft:
            (draft / copy.name).write_bytes(content)
            write_text(copy / LABEL_FILE, address.label)
            (folder := copy / str(number)).mkdir(exist_ok=True)
            (draft / copy.name).replace(folder / copy.name)

    @contextmanager
    def _drafting(self, address: Address) -> Iterator[Path]:
        """Locks the copy, and gives an empty folder beside it."""
        home = address.copy_in(self.folder).parent
        home.mkdir(parents=True, exist_ok=True)
        try:
            with locket.lock_file(home / ".lock", timeout=_TIMEOUTS_FOR_LOCK * self.keys.seconds):
                for of_killed_run in home.glob(".draft-*"):
                    shutil.rmtree(of_killed_run, ignore_errors=True)
                with TemporaryDirectory("", ".draft-", home, ignore_cleanup_errors=True) as draft:
                    yield Path(draft)
        except locket.LockError:
            raise DownloadError("another run has been downloading it for too long") from None

    def _update(self, address: Address, use: Use, tokens: Tokens, draft: Path) -> None:
        copy = address.copy_in(self.folder)
        archive = _Archive(address, copy, use, self.today) if isinstance(use, ReadOptions) else None
        last = archive.date_reached() if archive and address.needs_last_date else None
        url, state = address.dated(self.today, last), copy.parent / ".version"
        file = draft / "answer" / copy.name
        file.parent.mkdir()

        def subject() -> str:
            """A version holds for one request, and only while its answer is still here."""
            held = list(answers_in(copy)) if archive else copy.exists()
            return hashlib.sha256(repr((url, held)).encode()).hexdigest()[:16]

        version = {}
        with suppress(OSError, ValueError, LookupError, TypeError):
            version = dict(json.loads(state.read_bytes())[subject()])
        if not (received := self._download(address, url, file, version, tokens)):
            return
        if format_of(file) == "HTML":
            raise DownloadError("the service answered with a web page in place of the data")
        if not file.stat().st_size:
            raise DownloadError("the answer is empty")
        if last_lines(file):  # It is text.
            tokens.hide_in(file)
        with file.open("rb") as written:
            # It must be on the disk before an older answer is deleted.
            os.fsync(written.fileno())
        if archive:
            archive.add(file, received.has_sure_end)
        elif callable(use):
            with _unreadable():
                use(file)
            file.replace(copy)
        write_text(state, json.dumps({subject(): received.version}))

    def _download(
        self, address: Address, url: str, file: Path, version: dict[str, str], tokens: Tokens
    ) -> Received | None:
        transfer = Transfer(
            self.keys, lambda text: self.say(f"{address.label}: {tokens.hidden(text)}")
        )
        url = tokens.filled(url, in_url=True)
        if not address.is_web:
            from tefs.io.fetch import buckets

            return buckets.download(url, file, version, transfer)
        from httpx import InvalidURL

        from tefs.io.fetch.web import WebRequest

        given = self.keys.headers.get(address.host, {})
        headers = {name: tokens.filled(own.get_secret_value()) for name, own in given.items()}
        try:
            return WebRequest(url, headers, tokens, transfer).download(file, version)
        except (InvalidURL, ValueError):
            raise DownloadError("the address, a header or a link is not well formed") from None


def dropped_from(copy: Path) -> set[int]:
    """The answers that later ones made needless. Any other that is absent has been lost."""
    with suppress(OSError):
        return {int(own) for own in _dropped_list(copy).read_bytes().split() if own.isdigit()}
    return set()


def _dropped_list(copy: Path) -> Path:
    return copy.parent / ".dropped"


@contextmanager
def _unreadable() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise DownloadError(f"the answer cannot be read. {error}") from None


class _Archive:
    """The answers of an address that gives series."""

    def __init__(self, address: Address, copy: Path, options: ReadOptions, today: date) -> None:
        self._label, self._copy, self._today = address.label, copy, today
        self._options = options.for_file(copy.name)
        self._held = list(answers_in(copy).values())
        self._stored = cache(self._read_stored)

    def date_reached(self) -> date | None:
        newest = self._stored(self._held[-1]) if self._held else None
        return newest.date_reached(self._today) if newest else None

    def add(self, file: Path, has_sure_end: bool) -> None:
        newest = self._held[-1] if self._held else None
        if newest and filecmp.cmp(newest, file, shallow=False):
            return
        # A line break that the last answer had tells only if the connection may have broken off.
        ending = last_lines(newest)[-1:] if newest and not has_sure_end else []
        lines = last_lines(file) if format_of(file) == "text" else []
        if lines and is_cut(lines, next(iter(ending), None)):
            raise DownloadError("the answer was cut short, in the middle of a line")
        with _unreadable():
            try:
                new = self._read(file)
            except NoSeriesError:
                if not newest:
                    raise  # The reading keys may be at fault.
                new = Contents.of([])
        if not new.series:
            raise DownloadError("the answer holds no values")
        if newest and (old := self._stored(newest)):
            if new.equals(old):
                return  # It differs in the time at which it was made, or the like.
            self._require_sequel(old, new)
        if label_of(self._copy) != self._label:
            write_text(self._copy / LABEL_FILE, self._label)
        taken = [int(own.name) for own in self._copy.iterdir() if own.name.isdecimal()]
        # Not a count, which a copy that was lost and began again would share with its backup.
        number = max([int(f"{now():%Y%m%d%H%M%S}"), *(own + 1 for own in taken)])
        draft = file.parent.parent
        file.parent.rename(self._copy / str(number))
        self._drop_needless(new, draft)

    def _require_sequel(self, old: Contents, new: Contents) -> None:
        if old.series.keys().isdisjoint(new.series):
            raise DownloadError(
                "the answer has none of the series that the last one had, by name, units and gauge"
            )
        before, after = old.last_date(self._today), new.last_date(self._today)
        if before and after and after < before:
            raise DownloadError(
                f"the answer is cut short or out of date. It ends on {after}, and the last one "
                f"on {before}"
            )

    def _drop_needless(self, new: Contents, draft: Path) -> None:
        """So a whole record is kept once, and one of a week's answers for each week."""
        while self._held and (old := self._stored(self._held[-1])):
            file = self._held.pop()
            if not old.is_needless(None, new) and not (
                self._held and old.is_needless(self._stored(self._held[-1]), new)
            ):
                return
            with _dropped_list(self._copy).open("a") as dropped:
                dropped.write(f"{file.parent.name}\n")
            file.parent.rename(draft / file.parent.name)

    def _read_stored(self, file: Path) -> Contents | None:
        """None if the reading keys no longer fit it. The basin then fails, and says why."""
        with suppress(InputError):
            return contents if (contents := self._read(file)).series else None
        return None

    def _read(self, file: Path) -> Contents:
        sources = read_file(file, self._label, self._options)
        try:
            with reading(self._label, "series"):
                return Contents.of(sources)
        finally:
            for source in sources:
                source.release()
                source.discard()
