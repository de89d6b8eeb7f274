"""Download an http or https address, with its redirects and pages."""

import logging
import ssl
from base64 import b64encode
from contextlib import closing, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache, partial
from pathlib import Path
from urllib.parse import unquote

import httpx

from tefs.clock import now
from tefs.io.fetch.address import DownloadError
from tefs.io.fetch.pages import joined_pages, next_in_body
from tefs.io.fetch.tokens import Tokens
from tefs.io.fetch.transfer import PassingError, Received, Transfer, UnavailableError
from tefs.version import __version__

# As many as browsers follow.
_MOST_REDIRECTS = 20
# A century of daily values, at the ten a page that OGC services give by default, has 3,653.
_MOST_PAGES = 10_000
_BUSY, _PASSING = (429, 503), (408, 500, 502, 504)
_ssl_context = cache(httpx.create_ssl_context)


class WebRequest:
    def __init__(
        self, url: str, headers: dict[str, str], tokens: Tokens, transfer: Transfer
    ) -> None:
        self._tokens, self._transfer = tokens, transfer
        given = httpx.URL(url)
        self._first, self._headers = given.copy_with(userinfo=b""), dict(headers)
        if given.userinfo:
            login = b64encode(f"{given.username}:{given.password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {login}"
        # These log each address in full.
        for library in ("httpx", "httpcore"):
            logging.getLogger(library).setLevel(logging.ERROR)

    def download(self, file: Path, version: dict[str, str]) -> Received | None:
        """None if the service says that `version` is still the newest."""
        pages: dict[httpx.URL, Path] = {}
        url, has_sure_end = self._first, True
        with httpx.Client(verify=_ssl_context()) as client:
            while True:
                if url in pages or len(pages) == _MOST_PAGES:
                    raise DownloadError(f"its pages do not end, after {len(pages):,} of them")
                conditions = {} if pages else version
                page = pages[url] = file.parent / f".page-{len(pages)}"
                response = self._transfer.attempt(partial(self._get, client, url, conditions, page))
                if response.status_code == httpx.codes.NOT_MODIFIED:
                    return None
                has_sure_end &= any(
                    name in response.headers for name in ("Content-Length", "Transfer-Encoding")
                )
                if not (link := _next_in_header(response) or next_in_body(page)):
                    break
                url = self._with_own_tokens(self._followed(response.url, link))
        joined_pages(list(pages.values()), file)
        for page in pages.values():
            page.unlink(missing_ok=True)
        # That the first page is the same says nothing of the others.
        return Received(_version_of(response) if len(pages) == 1 else {}, has_sure_end)

    def _get(
        self,
        client: httpx.Client,
        url: httpx.URL,
        conditions: dict[str, str],
        page: Path,
        deadline: float,
    ) -> httpx.Response:
        for _ in range(_MOST_REDIRECTS):
            headers = {"User-Agent": f"tefs-pipeline/{__version__}", "Accept": "*/*"}
            headers |= {"Accept-Encoding": "gzip", **conditions}
            headers |= self._headers if self._is_own(url) else {}
            # Not built by the client, which would pass cookies on to another port.
            limits = {"timeout": httpx.Timeout(self._transfer.keys.seconds).as_dict()}
            request = httpx.Request("GET", url, headers=headers, extensions=limits)
            response = None
            try:
                with closing(response := client.send(request, stream=True)):
                    if response.has_redirect_location:
                        url = self._followed(url, response.headers["Location"])
                        continue
                    if not (conditions and response.status_code == httpx.codes.NOT_MODIFIED):
                        _require_success(response)
                        self._transfer.save(response.iter_bytes(), page, deadline)
                    return response
            except httpx.TimeoutException:
                raise self._transfer.too_slow() from None
            except httpx.RequestError as error:
                raise _worded(error, has_begun=response is not None) from None
        raise DownloadError("its redirects do not end")

    def _is_own(self, url: httpx.URL) -> bool:
        """Whether it is the host that the user named, by a connection that is no less safe."""
        first = self._first
        is_as_safe = url.scheme == first.scheme or (url.scheme == "https" and url.port is None)
        return (url.host, url.port) == (first.host, first.port) and is_as_safe

    def _followed(self, base: httpx.URL, link: str) -> httpx.URL:
        """A service may copy the token into a link to another host."""
        url = base.join(link)
        if url.scheme not in ("http", "https"):
            raise DownloadError(f"it leads to an address of the kind {url.scheme}://")
        if self._is_own(url):
            return url
        url = _with_query(url, [own for own in _query(url) if not self._tokens.are_in(own)])
        if self._tokens.are_in(str(url)):
            raise DownloadError(f"it would pass a token on to another host, {url.host}")
        return url

    def _with_own_tokens(self, url: httpx.URL) -> httpx.URL:
        """A link to the next page may leave the token out."""
        lacking = [
            own
            for own in _query(self._first)
            if self._tokens.are_in(own) and unquote(own.partition("=")[0]) not in url.params
        ]
        return _with_query(url, _query(url) + lacking) if self._is_own(url) else url


def _query(url: httpx.URL) -> list[str]:
    """As it is written, since a signed address must not be spelt anew."""
    return [part for part in url.query.decode().split("&") if part]


def _with_query(url: httpx.URL, parts: list[str]) -> httpx.URL:
    return url.copy_with(query="&".join(parts).encode() or None)


def _next_in_header(response: httpx.Response) -> str | None:
    links = response.links.values()
    return next((own["url"] for own in links if "next" in own.get("rel", "").lower().split()), None)


def _require_success(response: httpx.Response) -> None:
    status = response.status_code
    # Hub'Eau answers 206 for a page that is whole. A range of bytes is not.
    if status == 206 and response.headers.get("Content-Range", "").startswith("bytes"):
        raise PassingError("the answer was cut short, to a range of its bytes")
    if response.is_success:
        return
    said = f"the service answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
    wait = retry_after(response) or 0
    if status in _BUSY + _PASSING:
        asked = f", and asked for a pause of {wait:,.0f} s" if wait > 0 else ""
        raise (UnavailableError if status in _BUSY else PassingError)(said + asked, wait)
    remedy = "the token, and any header" if status in (401, 403) else "the address"
    raise DownloadError(f"{said}. Check {remedy}")


def _worded(error: httpx.RequestError, has_begun: bool) -> DownloadError:
    if has_begun:
        return PassingError("the answer was cut short")
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return DownloadError(f"the service's certificate is not trusted ({cause.verify_message})")
    if isinstance(error, httpx.LocalProtocolError):
        # Its own words would quote the header.
        return DownloadError("a header under `downloads` has a character that cannot be sent")
    reason = str(error).rstrip(".") or type(error).__name__
    return UnavailableError(f"the service is down or cannot be reached ({reason})")


def retry_after(response: httpx.Response) -> float | None:
    """In seconds. The header holds either those or a date."""
    with suppress(ValueError):
        return max(0.0, float(response.headers.get("Retry-After", "")))
    date = _date_in(response, "Retry-After")
    return (date - now()).total_seconds() if date else None


def _date_in(response: httpx.Response, header: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(response.headers.get(header, ""))
        return date.replace(tzinfo=date.tzinfo or UTC)
    return None


def _version_of(response: httpx.Response) -> dict[str, str]:
    """The headers that ask for the answer only if it has changed."""
    if (tag := response.headers.get("ETag")) and tag.isascii():
        return {"If-None-Match": tag}
    modified, sent = _date_in(response, "Last-Modified"), _date_in(response, "Date")
    # The date has whole seconds, so it would not show a second change within one.
    if modified and modified < (sent or now()):
        return {"If-Modified-Since": response.headers["Last-Modified"]}
    return {}
