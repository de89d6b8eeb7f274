"""The study keys under `downloads`."""

from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator, ByteSize, Field, SecretStr

from tefs.settings import Options
from tefs.validation import Duration

Headers = dict[str, dict[str, SecretStr]]


def _by_host(headers: Headers) -> Headers:
    if any("/" in host for host in headers):
        raise ValueError("name each host alone, such as api.example.org or localhost:8080")
    return {host.lower(): own for host, own in headers.items()}


class DownloadKeys(Options):
    timeout: Duration = Field(
        None,
        description="How long one request may take, and the longest wait that a service may ask "
        "for; by default 5m.",
    )
    max_size: ByteSize | None = Field(
        None, gt=0, description="How large an answer may be, with all its pages; by default 1GB."
    )
    headers: Annotated[Headers, AfterValidator(_by_host)] = Field(
        default_factory=dict,
        description="The headers to send to each host, such as a token.",
    )

    @property
    def seconds(self) -> float:
        # Services take minutes over a century of daily values.
        return (self.timeout or timedelta(minutes=5)).total_seconds()

    @property
    def most_bytes(self) -> int:
        # About the largest table that is read.
        return self.max_size or 10**9
