"""Delivers each alert at least once to each receiver.

An alert is written to the logbook before it is posted, and marked there only once it has arrived.
A process that is killed between the two posts it again later, with the same id.

- *The webhook asks for a pause, with HTTP status 429 or a `Retry-After` header:* The post is tried
  up to four more times, after 1, 2, 4 and 8 seconds. If the receiver asks for a longer wait, that
  wait is used.
- *A receiver refuses one alert:* The other alerts are still posted.
- *A receiver cannot be reached, takes over 15 seconds for a post, or two minutes in all:* Its
  remaining alerts wait for the next attempt. Other receivers still get theirs.
- *The study file has a mistake in it:* The addresses are picked out of its text. If the file is
  lost, only those in `TEFS_NOTIFY`, and those that `tefs serve` started with, can be told.
- *The store or its disk is broken:* The alert is posted all the same, and only once.

Let the same account, on the same machine, do the runs and `--notify`. An account that may only read
the store can use `--notify` too, but it cannot note its posts there, so a run may repeat them. A
second machine can repeat posts after an outage of the store. It learns of a run that failed during
the outage only when the first machine next does a run or `--notify`.
"""

import hashlib
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

from tefs.clock import now, stamp
from tefs.errors import listing
from tefs.json_form import Json
from tefs.monitor.health import Alert
from tefs.monitor.logbook import Copies, Logbook, Notice
from tefs.monitor.receivers import Receiver, Refusal

# For all the posts to one receiver, since a run waits for them.
_PATIENCE_SECONDS = 120
_PAUSES_SECONDS = (1, 2, 4, 8)
_MOST_OF_A_KIND = 20
# A receiver that never comes back must not make the logbook grow for ever.
_KEPT_AFTER_CLEARING = timedelta(days=90)


def enter(
    logbook: Logbook, alerts: list[Alert], receivers: Sequence[Receiver], is_complete: bool
) -> None:
    """Add the new alerts. If `alerts` is the complete list, all others have cleared."""
    raised = {alert.key: alert for alert in alerts}
    for notice in logbook.notices:
        if not notice.cleared and raised.pop(notice.alert.key, None) is None:
            notice.cleared = is_complete
    for key, alert in raised.items():
        # Not random, so that the id is the same again if no copy of the logbook can be written.
        own = _digest(logbook.study, logbook.version, key, alert.message)
        told = [one.id for one in receivers] if key in logbook.sent_earlier else []
        logbook.notices.append(Notice(own, alert, stamp(now()), told=told))
    if is_complete:
        logbook.sent_earlier = []
        oldest = stamp(now() - _KEPT_AFTER_CLEARING)
        logbook.notices = [
            notice
            for notice in logbook.notices
            if not notice.cleared or (notice.raised > oldest and _is_owed(notice, receivers))
        ]


def undelivered(logbook: Logbook, receivers: Sequence[Receiver]) -> int:
    return sum(_is_owed(notice, receivers) for notice in logbook.notices)


def _is_owed(notice: Notice, receivers: Sequence[Receiver]) -> bool:
    return any(receiver.id not in notice.told for receiver in receivers)


def deliver(copies: Copies, receivers: Sequence[Receiver]) -> list[str]:
    """Returns a warning for each receiver that missed something. The next call tries again."""
    warnings = []
    for receiver in receivers:
        # One sender at a time, or a run and `tefs status` would both post the same alert.
        with copies.locked(f"sending-{receiver.id}", _PATIENCE_SECONDS):
            reasons, left = _deliver_to(receiver, copies)
        if reasons:
            warnings.append(
                f"{receiver.name} failed ({listing(dict.fromkeys(reasons))}). "
                f"Alerts that will be sent again: {left}."
            )
    return warnings


def _deliver_to(receiver: Receiver, copies: Copies) -> tuple[list[str], int]:
    logbook, reasons, arrived = copies.read(), [], set()
    owed = [notice for notice in logbook.notices if receiver.id not in notice.told]
    deadline = time.monotonic() + _PATIENCE_SECONDS
    try:
        for group in _groups(owed) if receiver.takes_digests else [[one] for one in owed]:
            refusal = _post(receiver, _body(logbook.study, group), deadline)
            if refusal is None:
                arrived |= {notice.id for notice in group}
                continue
            reasons.append(refusal.reason)
            if refusal.is_down:
                break
    finally:
        # After Ctrl-C too.
        if arrived:
            with copies.editing() as logbook:
                for notice in logbook.notices:
                    notice.told += [receiver.id] * (notice.id in arrived)
    return reasons, len(owed) - len(arrived)


def _groups(notices: list[Notice]) -> list[list[Notice]]:
    """The alerts of each post. Digests go by kind, so that a rare alert is not buried in one."""
    by_kind = defaultdict(list)
    for notice in notices:
        if notice.alert.basin is not None:
            by_kind[notice.alert.kind, notice.cleared].append(notice)
    digests = [group for group in by_kind.values() if len(group) > _MOST_OF_A_KIND]
    in_digests = {notice.id for group in digests for notice in group}
    return [*digests, *([notice] for notice in notices if notice.id not in in_digests)]


def _body(study: str | None, group: list[Notice]) -> Json:
    first, alert = group[0], group[0].alert
    body: Json = {"id": first.id, "study": study, **alert.fields()}
    about = alert.basin or "all basins"
    if len(group) > 1:
        basins = [notice.alert.basin for notice in group]
        message = f"{listing(basins)}. `tefs status` shows each. In {about}: {alert.message}"
        ids, about = [notice.id for notice in group], f"{len(group)} basins"
        body |= {"id": _digest(*ids), "basin": None, "message": message, "basins": basins}
    body["text"] = f"{study}: {about}: {alert.kind}: {body['message']}"
    if first.cleared:
        body["text"] += f" (Raised at {first.raised}. It has since cleared.)"
        body["cleared"] = True
    return body


def _post(receiver: Receiver, body: Json, deadline: float) -> Refusal | None:
    if time.monotonic() > deadline:
        return Refusal("too slow", is_down=True)
    for pause in (*_PAUSES_SECONDS, 0):
        refusal = receiver.send(body)
        if refusal is None or refusal.retry_after is None:
            break
        wait = max(refusal.retry_after, pause)
        if time.monotonic() + wait > deadline:
            return Refusal(f"{refusal.reason}, with too long a wait", is_down=True)
        # After the last try too, since the wait holds for the next alert.
        time.sleep(wait)
    return refusal


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
