"""Warnings about the data, gathered while it is read."""

from collections import defaultdict

from tefs.errors import listing
from tefs.io.read.field import Source


class WarningLog:
    """Keeps each warning once, with the variables to which it applies."""

    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, text: str, subject: str | None = None) -> None:
        subjects = self._subjects.setdefault(text, {})
        if subject is not None:
            subjects[subject] = None

    def sentences(self) -> list[str]:
        return [
            f"{text}: {listing(subjects)}." if subjects else text + "." * (not text.endswith("?"))
            for text, subjects in self._subjects.items()
        ]


def warnings_of(sources: list[Source], notes: WarningLog) -> list[str]:
    """The readers' warnings about these sources, then the notes."""
    of_files = [f"{warning}." for source in sources for warning in source.warnings]
    warnings = list(dict.fromkeys(of_files + notes.sentences()))
    # A record in a thousand files would say each thing a thousand times.
    alike: dict[str, list[str]] = defaultdict(list)
    labels = {source.label for source in sources}
    for warning in warnings:
        label, _, text = warning.partition(": ")
        alike[text if label in labels else warning].append(label)
    return [
        text if files[0] not in labels else f"{listing(files)}: {text}"
        for text, files in alike.items()
    ]
