"""Warnings about the data, gathered while it is read."""

from tefs.errors import listing


class Notes:
    """Says each thing once, however many variables it applies to."""

    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, text: str, subject: str | None = None) -> None:
        subjects = self._subjects.setdefault(text, {})
        if subject is not None:
            subjects[subject] = None

    def sentences(self) -> list[str]:
        return [
            f"{text}: {listing(subjects)}." if subjects else f"{text}."
            for text, subjects in self._subjects.items()
        ]
