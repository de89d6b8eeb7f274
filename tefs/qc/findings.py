"""What the checks found in a basin's files. `status` reads this without opening them."""

from dataclasses import dataclass, field
from typing import Literal

from tefs.errors import listing

_FINDINGS_SHOWN = 3
OF_THE_WHOLE_RECORD = ("shrunk", "step", "date")


@dataclass(frozen=True)
class Finding:
    kind: str
    """impossible, spike, jump, stuck, cut, shrunk, gone, step or date."""
    series: str
    start: str
    end: str
    evidence: str
    state: Literal["alert", "noted", "accepted", "unconfirmed"] = "alert"
    """An old fault that a first run finds is left out and noted, and raises no alert.

    Heavy rain or a flood that is too new to be judged is unconfirmed: it is used, and not stored.
    """
    files: tuple[str, ...] = ()
    """Of an alert: the files that hold the series."""

    @property
    def message(self) -> str:
        dates = self.start if self.start == self.end else f"{self.start} to {self.end}"
        return f"'{self.series}', {dates}: {self.evidence}."


@dataclass(frozen=True)
class CheckReport:
    alerts: list[Finding] = field(default_factory=list)
    revision: str | None = None
    revision_run: int = 0
    reselect: bool = False
    """Whether the next run that can must select again, whatever the files' fingerprint."""


def messages_of(findings: list[Finding]) -> str:
    more = len(findings) - _FINDINGS_SHOWN
    messages = [finding.message for finding in findings[:_FINDINGS_SHOWN]]
    return " ".join(messages) + (f" There are {more} more." if more > 0 else "")


def unconfirmed_warning(findings: list[Finding]) -> str:
    return f"Unusual values were used, though nothing confirms them yet. {messages_of(findings)}"


def with_remedy(findings: list[Finding], accept: str = "") -> str:
    """`accept` is the whole command. It works only on what a run has reported."""
    files = listing(dict.fromkeys(file for one in findings for file in one.files)) or "the files"
    otherwise = f"with `{accept}`" if accept else "as the run's alert says"
    return f"{messages_of(findings)} Mend {files}, or declare the data real {otherwise}."
