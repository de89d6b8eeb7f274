"""Where alerts go: the webhook, and chat, mail and paging through Apprise. And the heartbeat.

An address may hold a token. So no library's error or log line is passed on, since it may quote one.
"""

import hashlib
import logging
import re
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import httpx

from tefs.background import started
from tefs.config.addresses import NOTIFY, Addresses
from tefs.io.fetch.web import retry_after
from tefs.json_form import Json

# For the whole of one post. A library's own limit starts again with each byte that comes.
_POST_SECONDS = 15


@dataclass(frozen=True)
class Refusal:
    reason: str
    is_down: bool = False
    """Whether the receiver will take no other alert either, for now."""
    retry_after: float | None = None
    """If it asks for a pause, the least seconds."""


@dataclass(frozen=True)
class Receiver:
    name: str
    id: str
    send: Callable[[Json], Refusal | None]
    takes_digests: bool = True


def receivers_at(addresses: Addresses) -> list[Receiver]:
    def receiver(name: str, address: str, send: Callable[[str, Json], Refusal | None]) -> Receiver:
        # Short, so that a guess at a password cannot be checked against it.
        digest = hashlib.sha256(address.encode()).hexdigest()[:6]
        return Receiver(name, digest, lambda body: _in_time(partial(send, address, body)))

    found = [receiver("The webhook", one, _request) for one in addresses.webhook]
    return found + [receiver(_name(one), one, _through_apprise) for one in addresses.notify]


def unknown_to_apprise(addresses: Addresses) -> list[str]:
    return [_name(one) for one in addresses.notify if not _apprise(one)]


def beat(address: str) -> Refusal | None:
    return _in_time(partial(_request, address, None))


def _name(address: str) -> str:
    # Nothing has checked the variable's addresses, so one may begin with its token.
    scheme = re.match(r"\w+://", address)
    return f"The {scheme[0]} address" if scheme else f"An address in {NOTIFY}"


def _in_time(send: Callable[[], Refusal | None]) -> Refusal | None:
    for library in ("httpx", "httpcore", "urllib3"):
        logging.getLogger(library).setLevel(logging.ERROR)
    if not wait([answer := started(send)], _POST_SECONDS).done:
        return Refusal(f"no answer in {_POST_SECONDS} seconds", is_down=True)
    if error := answer.exception():
        is_down = isinstance(error, httpx.ConnectError | httpx.TimeoutException)
        return Refusal(type(error).__name__, is_down)
    return answer.result()


def _request(address: str, body: Json | None) -> Refusal | None:
    # Only the status matters, so the answer's body is not waited for.
    method = "POST" if body else "GET"
    with httpx.stream(method, address, json=body, timeout=_POST_SECONDS) as response:
        if response.is_success:
            return None
    asked = retry_after(response)
    if asked is None and response.status_code == httpx.codes.TOO_MANY_REQUESTS:
        asked = 0
    return Refusal(f"HTTP {response.status_code}", retry_after=asked)


def _apprise(address: str) -> Any:
    """It is false if Apprise cannot use the address."""
    import apprise

    logging.getLogger("apprise").disabled = True
    # Without these, chat programs would fetch Apprise's pictures from the internet.
    asset = apprise.AppriseAsset(app_id="tefs", image_url_mask="", image_url_logo="")
    return apprise.Apprise([address], asset=asset)


def _through_apprise(address: str, body: Json) -> Refusal | None:
    # A name from a file must not page a whole channel, so a zero-width space follows the sign.
    text = re.sub(r"@(?=everyone|here|channel|all\b)|<(?=[@!#])", "\\g<0>\u200b", body["text"])
    is_fault = body["kind"] in ("failed", "broken", "overdue")
    arrived = _apprise(address).notify(
        f"{text}\n(id {body['id']})",
        title=f"tefs: {body['kind']}",
        notify_type="failure" if is_fault else "warning",
        body_format="text",
    )
    return None if arrived else Refusal("not delivered")
