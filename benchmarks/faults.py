"""Nights of a study in which things break, beside a twin in which nothing does.

python -m benchmarks.faults [--nights 100] [--seed 0] [--database sqlite|postgresql] [--only FAULT]

Three real rivers gain a row each night. After the run, `tefs status --notify` looks once. Then the
fault is mended, the run is repeated, and `tefs backup` saves the store. The exit status is 1 if
anything was missed. It needs Linux, since it mounts small disks in a namespace of its own.
"""

import argparse
import json
import os
import re
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from random import Random
from unittest.mock import patch

import pandas as pd
import sqlalchemy as sa

from benchmarks.common import print_table, reference_data
from benchmarks.fault_kinds import FAULTS, Fault, Night
from benchmarks.fault_rig import TOKEN, Done, Post, Site, new_site
from tefs.config.study import Study
from tefs.errors import StoreError
from tefs.json_form import to_json
from tefs.store import Store

RIVERS = ("A273011002", "J421191001", "K134181001")
FIRST_ROWS = 500
# The other kinds are about the data, and real rivers raise them on sound nights too.
ALARMS = ("failed", "broken", "overdue", "basin-gone")
_IN_NAMESPACE = "TEFS_FAULTS_IN_NAMESPACE"
_NO_FAULT = "no fault"

NIGHTS, TOLD, REPEATS = "Nights", "Told", "Repeats, same id"
TOO_EARLY, TOO_LATE = "Killed before any record", "Killed after its work"
UNTOLD, HEALTHY, FALSE_ALARM = "Not told", "Healthy while broken", "Alarm while sound"
NEW_ID, TRACEBACKS, TOKENS = "Repeats, new id", "Tracebacks", "Tokens"
HUNG, UNLIKE = "Commands that hung", "Unlike the twin"
MISSES = (UNTOLD, HEALTHY, FALSE_ALARM, NEW_ID, HUNG, TRACEBACKS, TOKENS, UNLIKE)
COLUMNS = (NIGHTS, TOLD, TOO_EARLY, TOO_LATE, REPEATS, *MISSES)


def draw(faults: Sequence[Fault], nights: int, share: float, random: Random) -> list[Fault | None]:
    """Dealt like cards, so that all come up before any comes again. Slow ones skip some deals."""

    def deals() -> Iterator[Fault]:
        for deal in count():
            deck = [fault for fault in faults if not (fault.is_slow and deal % 2)]
            yield from random.sample(deck, len(deck))

    struck, dealt = set(random.sample(range(nights), round(share * nights))), deals()
    return [next(dealt) if night in struck else None for night in range(nights)]


def stored(site: Site) -> Counter[str]:
    """Every result and issued forecast, without ids, clock times and checksums of files."""
    rows: Counter[str] = Counter()
    try:
        with patch.dict(os.environ, site.environment):
            store = Store.of(Study.read(site.study), create=False)
        with store:
            basins = {}
            for result in store.results(predictions=True):
                basins[result.id] = name = f"{result.record.basin} to {result.record.data.end}"
                record = replace(result.record, run=0, time_stored="", inputs={})
                changes = replace(result.changes, newest_row_since="", fingerprint=None)
                parts = {"record": record, "changes": changes, "model": result.model}
                for part, value in (parts | {"predictions": result.predictions}).items():
                    rows[f"{part} of {name}: {json.dumps(to_json(value), sort_keys=True)}"] += 1
            for forecast in store.forecasts():
                bare = replace(forecast, id=None, result_id=None, run_id=None)
                rows[f"forecast of {basins[forecast.result_id]}: {bare}"] += 1
    except StoreError as error:
        rows[str(error)] += 1
    return rows


def alarms_in(status: Done) -> list[str] | None:
    """None if the command gave no answer."""
    try:
        alerts = json.loads(status.stdout)["alerts"]
    except ValueError:
        return None
    return [f"{one['kind']}: {one['message']}" for one in alerts if one["kind"] in ALARMS]


def metrics_show_alarm(text: str) -> bool:
    raised = re.findall(r'^tefs_alert\{.*kind="([\w-]+)"\} 1', text, re.MULTILINE)
    return bool(re.search(r"^tefs_healthy\S* 0", text, re.MULTILINE) and {*raised} & {*ALARMS})


@dataclass
class Trial:
    site: Site
    twin: Site
    rivers: dict[str, pd.DataFrame]
    secrets: list[str]
    counts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    earlier_ids: set[str] = field(default_factory=set)
    earlier_differences: set[str] = field(default_factory=set)
    row: str = _NO_FAULT
    """The row of the table to which tonight belongs."""
    began: float = 0.0

    def note(self, column: str, why: str = "") -> None:
        self.counts[self.row][column] += 1
        if why:
            print(f"    {column}: {why}", file=sys.stderr)

    def night(self, number: int, fault: Fault | None, random: Random) -> None:
        site, twin = self.site, self.twin
        self.row = fault.name if fault else _NO_FAULT
        print(f"{time.strftime('%X')} Night {number}: {self.row}", file=sys.stderr)
        self.note(NIGHTS)
        self._bring_data(FIRST_ROWS + number, random, revise=bool(fault and fault.is_of_delivery))
        requests, start = self._twin_requests(), time.time()
        if (done := twin.run()).returncode:
            sys.exit(f"The twin's run failed:\n{done.stderr}")
        self.began = time.time()
        if fault:
            usual = self.began - start, self._twin_requests() - requests
            self._strike(fault, Night(site, random, *usual))
        self._sound_run(may_post_alarms=fault is not None)
        if (done := site.back_up()).returncode:
            self.note(FALSE_ALARM, f"the backup failed: {done.stderr}")
        self._check_posts()
        self._check_output()
        if new := self._new_differences():
            self.note(UNLIKE, "; ".join(sorted({row.partition(": ")[0] for row in new})))
            self.earlier_differences |= new

    def _twin_requests(self) -> int:
        return self.twin.postgres.relay.requests if self.twin.postgres else 0

    def _bring_data(self, rows: int, random: Random, revise: bool) -> None:
        if revise:
            river, start = self.rivers[random.choice(RIVERS)], rows - random.randint(20, 100)
            days = river.index[start : start + 10]
            river.loc[days, "flow"] = (river.flow[days] * 1.15).round(3)
        for site in (self.site, self.twin):
            site.write_data({name: river[:rows] for name, river in self.rivers.items()})
            site.done.clear()
            site.receiver.posts.clear()
            site.receiver.beats = 0

    def _strike(self, fault: Fault, night: Night) -> None:
        with fault.strike(night) as strike:
            victim = strike.victim or self.site
            status = victim.tefs("status", "--notify", "--json")
            metrics = victim.tefs("status", "--prometheus")
            posts = list(victim.receiver.posts)
        if strike.detail:
            print(f"    {strike.detail}", file=sys.stderr)
        if fault.is_of_delivery:
            if not self._tells(fault, posts):
                victim.tefs("status", "--notify", "--json")
            self._note_told(fault, victim.receiver.posts)
            return
        is_done = victim is self.site and self._is_work_done()
        if strike.is_kill and alarms_in(status) == [] and (is_done or strike.left_no_trace):
            self.note(TOO_LATE if is_done else TOO_EARLY)
            return
        self._note_told(fault, posts)
        signs = {
            "status": not alarms_in(status) or status.returncode == 0,
            "metrics": not metrics_show_alarm(metrics.stdout),
        }
        if not (is_done or strike.after_the_run):
            signs["a heartbeat"] = victim.receiver.beats > 0
            if victim is self.site and not strike.is_restored:
                mended = victim.tefs("status", "--json")
                signs["status after the mending, before any run"] = not alarms_in(mended)
        if any(signs.values()):
            self.note(HEALTHY, ", ".join(sign for sign, is_seen in signs.items() if is_seen))
        if victim is not self.site:
            self._expect_no_alarm(may_post_alarms=False)

    def _tells(self, fault: Fault, posts: list[Post]) -> bool:
        """A receiver drops a post whose id it has seen, so an earlier night's id tells nothing."""
        return any(
            post.taken
            and post.body["kind"] in fault.alerts
            and post.body["id"] not in self.earlier_ids
            for post in posts
        )

    def _note_told(self, fault: Fault, posts: list[Post]) -> None:
        if self._tells(fault, posts):
            self.note(TOLD)
        else:
            self.note(UNTOLD, f"the posts were {[post.body['text'] for post in posts]}")

    def _is_work_done(self) -> bool:
        page = self.site.report / "index.html"
        return page.stat().st_mtime > self.began and not self._new_differences()

    def _new_differences(self) -> set[str]:
        own, twins = stored(self.site), stored(self.twin)
        return {*(own - twins), *(twins - own)} - self.earlier_differences

    def _sound_run(self, may_post_alarms: bool) -> None:
        beats, done = self.site.receiver.beats, self.site.run()
        is_well = done.returncode == 0 and self.site.receiver.beats > beats
        signs = [] if is_well else [f"no heartbeat, or the run failed: {done.stderr}"]
        self._expect_no_alarm(may_post_alarms, *signs)

    def _expect_no_alarm(self, may_post_alarms: bool, *signs: str) -> None:
        status = self.site.tefs("status", "--notify", "--json")
        alarms = [status.stderr] if (found := alarms_in(status)) is None else found
        if not may_post_alarms:
            bodies = [post.body for post in self.site.receiver.posts]
            alarms += [body["text"] for body in bodies if body["kind"] in ALARMS]
        if alarms or signs:
            self.note(FALSE_ALARM, str([*alarms, *signs]))
        if any("`tefs accept" in alarm for alarm in alarms):
            # Or this one miss would be counted again on every later night.
            self.site.tefs("accept")

    def _check_posts(self) -> None:
        seen, posts = set(), self.site.receiver.posts
        for body in (post.body for post in posts):
            alert = body["basin"], body["kind"], body["message"]
            if body["id"] in self.earlier_ids:
                self.note(REPEATS)
            elif alert in seen:
                self.note(NEW_ID, body["text"])
            seen.add(alert)
            self.earlier_ids.add(body["id"])
        arrived = {(post.body["basin"], post.body["kind"]) for post in posts if post.taken}
        for body in (post.body for post in self.twin.receiver.posts):
            if (body["basin"], body["kind"]) not in arrived:
                self.note(UNLIKE, f"only the twin posted {body['text']}")

    def _check_output(self) -> None:
        site = self.site
        for done in site.done:
            command, output = " ".join(done.args), done.stdout + done.stderr
            if "Traceback" in output:
                self.note(TRACEBACKS, f"tefs {command}: {output[-1500:]}")
            if done in site.hung:
                self.note(HUNG, f"tefs {command}")
            self._check_secrets(f"the output of tefs {command}", output.encode())
        self._check_secrets("a post", repr(site.receiver.posts).encode())
        self.check_files(site.backup, *site.results.rglob("*"))

    def check_files(self, *files: Path) -> None:
        for file in filter(Path.is_file, files):
            self._check_secrets(str(file), file.read_bytes())

    def _check_secrets(self, where: str, content: bytes) -> None:
        if any(secret.encode() in content for secret in self.secrets):
            self.note(TOKENS, where)


def run_trial(database: str, scheduler: str, folder: Path, options: argparse.Namespace) -> bool:
    """Prints the table. Returns whether nothing was missed."""
    server = sa.make_url(os.environ["TEFS_TEST_POSTGRES"]) if database == "postgresql" else None
    faults = [
        fault
        for fault in FAULTS
        if fault.only_on in (None, database) and (not options.only or fault.name in options.only)
    ]
    plan = draw(faults, options.nights, options.share if faults else 0, Random(options.seed))
    files = {name: reference_data() / f"rivers/france/{name}.csv" for name in RIVERS}
    rivers = {name: pd.read_csv(file, index_col=0) for name, file in files.items()}
    secrets = [TOKEN, *([f":{server.password}@"] if server else [])]
    start = time.monotonic()
    with (
        new_site(folder / f"{database}-north", scheduler, server) as site,
        new_site(folder / f"{database}-twin", scheduler, server) as twin,
    ):
        trial = Trial(site, twin, rivers, secrets)
        # Night 0 makes the store, and is not counted unless something is missed in it.
        trial.night(0, None, Random(options.seed))
        trial.counts[_NO_FAULT][NIGHTS] = 0
        for number, fault in enumerate(plan, 1):
            trial.night(number, fault, Random(f"{options.seed} {number}"))
        trial.row = _NO_FAULT
        trial.check_files(*(folder / "home").rglob("*"))
        own, twins = stored(site), stored(twin)
    counts = {name: trial.counts[name] for name in [*(one.name for one in faults), _NO_FAULT]}
    counts["all"] = total = sum(counts.values(), Counter())
    rows = ([name, *(row[column] for column in COLUMNS)] for name, row in counts.items())
    print_table([database, *COLUMNS], rows)
    kinds = Counter(row.partition(" ")[0] for row in twins.elements())
    print(
        f"\nThe store {'equals' if own == twins else 'DIFFERS from'} the twin's, which has "
        f"{kinds['record']} results and {kinds['forecast']} issued forecasts. "
        f"Seed {options.seed}, {time.monotonic() - start:.0f} s.",
        flush=True,
    )
    return own == twins and not any(total[column] for column in MISSES)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    databases, names = ["sqlite", "postgresql"], [fault.name for fault in FAULTS]
    parser.add_argument("--nights", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--database", nargs="+", choices=databases, default=databases)
    parser.add_argument("--share", type=float, default=0.6, help="of the nights have a fault")
    parser.add_argument("--only", nargs="+", choices=names, metavar="FAULT", help=", ".join(names))
    options = parser.parse_args()
    if "postgresql" in options.database and not os.environ.get("TEFS_TEST_POSTGRES"):
        parser.error("Set TEFS_TEST_POSTGRES to a server's URL, or give --database sqlite.")
    return options


def main() -> None:
    options = parse_options()
    if not os.environ.get(_IN_NAMESPACE):
        # Any user may mount there, and the mounts end with this process.
        os.environ[_IN_NAMESPACE] = "1"
        again = [sys.executable, "-m", "benchmarks.faults", *sys.argv[1:]]
        os.execvp("unshare", ["unshare", "--map-root-user", "--mount", *again])
    from flows.serving.server import prefect_api

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ["XDG_CACHE_HOME"] = str(folder / "home/cache")
        os.environ["PREFECT_HOME"] = str(folder / "home/prefect")
        # The user's own Prefect server and pager must hear nothing of this.
        os.environ |= {"PREFECT_API_URL": "", "TEFS_NOTIFY": ""}
        api = stack.enter_context(prefect_api())
        from flows.cluster.connect import local_cluster

        scheduler = stack.enter_context(local_cluster(1)).scheduler_address
        api.wait()
        passed = [run_trial(database, scheduler, folder, options) for database in options.database]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
