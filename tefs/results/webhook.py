"""Sends each new alert once."""

from dataclasses import asdict

import httpx

from tefs.errors import StoreError
from tefs.results.health import Alert
from tefs.results.store import Store
from tefs.study.model import Study

_TIMEOUT_SECONDS = 10


def notify(study: Study, store: Store, alerts: list[Alert]) -> str | None:
    """Returns a warning, and never raises. What could not be sent is tried at the next call."""
    if study.alerts.webhook is None:
        return None
    by_key = {_key(alert): alert for alert in alerts}
    try:
        new = store.claim_alerts(list(by_key))
        for position, key in enumerate(new):
            if fault := _post(study.alerts.webhook.get_secret_value(), study.name, by_key[key]):
                store.release_alerts(new[position:])
                return f"The webhook failed ({fault}). Its alerts will be sent again."
    except StoreError as error:
        return f"No alert was sent. {error}"
    return None


def _key(alert: Alert) -> str:
    """An alert is new when its kind was clear for the basin, or when the drivers change again."""
    return repr((alert.basin, alert.kind, alert.message if alert.kind == "drivers-changed" else ""))


def _post(address: str, study: str, alert: Alert) -> str | None:
    text = f"{study}: {alert.basin or 'all basins'}: {alert.kind}: {alert.message}"
    try:
        body = {"study": study, **asdict(alert), "text": text}
        response = httpx.post(address, json=body, timeout=_TIMEOUT_SECONDS)
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        # Not the error's text: it may quote the address, which often holds a token.
        return type(error).__name__
    return None if response.is_success else f"HTTP {response.status_code}"
