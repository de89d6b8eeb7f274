"""Sends each new alert once, as fast as the receiver allows."""

import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC
from email.utils import parsedate_to_datetime

import httpx

from tefs.clock import now
from tefs.config.study import Study
from tefs.errors import StoreError, listing
from tefs.json_form import Json
from tefs.monitor.health import Alert
from tefs.store import Store

_TIMEOUT_SECONDS = 10
# For all the posts of one call, since a run waits for them.
_PATIENCE_SECONDS = 120
_PAUSES_SECONDS = (1, 2, 4, 8)
_MOST_OF_A_KIND = 20
# Each of these tells of an event, so another message is another event.
_EVENTS = ("drivers-changed", "revised-data")


class _UnavailableError(Exception):
    """The receiver will take no alert for now, whichever it is."""


def notify(study: Study, store: Store, alerts: list[Alert]) -> str | None:
    """Returns a warning, and never raises. What could not be sent is tried at the next call."""
    if study.alerts.webhook is None:
        return None
    by_key = {_key(alert): alert for alert in alerts}
    try:
        unsent = {key: by_key[key] for key in store.claim_alerts(list(by_key))}
        try:
            faults = _send(study.alerts.webhook.get_secret_value(), study.name, unsent)
        finally:
            # After Ctrl-C too.
            if unsent:
                store.release_alerts(list(unsent))
    except StoreError as error:
        return f"Alerts may not have been sent. {error}"
    if not faults:
        return None
    return (
        f"The webhook failed ({listing(dict.fromkeys(faults))}). "
        f"Alerts that will be sent again: {len(unsent)}."
    )


def _key(alert: Alert) -> str:
    """An alert is new when its kind was clear for the basin, or when it tells of another event."""
    return repr((alert.basin, alert.kind, alert.message if alert.kind in _EVENTS else ""))


def _send(address: str, study: str, unsent: dict[str, Alert]) -> list[str]:
    """Takes what was delivered out of `unsent`, and returns why the rest was not."""
    faults: list[str] = []
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for group in _groups(list(unsent.values())):
        try:
            fault = _post(address, _body(study, group), deadline)
        except _UnavailableError as error:
            return [*faults, str(error)]
        if fault:
            faults.append(fault)
            continue
        for alert in group:
            del unsent[_key(alert)]
    return faults


def _groups(alerts: list[Alert]) -> list[list[Alert]]:
    """The alerts of each post. Digests go by kind, so that a rare alert is not buried in one."""
    by_kind = defaultdict(list)
    for alert in alerts:
        if alert.basin is not None:
            by_kind[alert.kind].append(alert)
    digests = {kind: group for kind, group in by_kind.items() if len(group) > _MOST_OF_A_KIND}
    alone = [[alert] for alert in alerts if alert.basin is None or alert.kind not in digests]
    return [*digests.values(), *alone]


def _body(study: str, group: list[Alert]) -> Json:
    alert, digest = group[0], {}
    about = alert.basin or "all basins"
    if len(group) > 1:
        basins = [member.basin for member in group]
        message = f"{listing(basins)}. `tefs status` shows each. In {about}: {alert.message}"
        alert, digest = Alert(None, alert.kind, message), {"basins": basins}
        about = f"{len(group)} basins"
    text = f"{study}: {about}: {alert.kind}: {alert.message}"
    return {"study": study, **asdict(alert), "text": text, **digest}


def _post(address: str, body: Json, deadline: float) -> str | None:
    """Returns why this body was refused. No error's text is shown: it may quote a token."""
    if time.monotonic() > deadline:
        raise _UnavailableError("too slow")
    pauses = iter(_PAUSES_SECONDS)
    while True:
        try:
            response = httpx.post(address, json=body, timeout=_TIMEOUT_SECONDS)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise _UnavailableError(type(error).__name__) from None
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            return type(error).__name__
        if response.is_success:
            return None
        fault, asked = f"HTTP {response.status_code}", _retry_after(response)
        if response.status_code != httpx.codes.TOO_MANY_REQUESTS and asked is None:
            return fault
        pause = next(pauses, None)
        wait = max(asked or 0, pause or 0)
        if time.monotonic() + wait > deadline:
            raise _UnavailableError(f"{fault}, with too long a wait")
        # After the last try too, since the wait holds for the next alert.
        time.sleep(wait)
        if pause is None:
            return fault


def _retry_after(response: httpx.Response) -> float | None:
    """In seconds. The header holds either those or a date."""
    value = response.headers.get("Retry-After", "")
    with suppress(ValueError):
        return max(0.0, float(value))
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(value)
        return (date.replace(tzinfo=date.tzinfo or UTC) - now()).total_seconds()
    return None
