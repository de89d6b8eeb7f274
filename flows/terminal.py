"""Text for a terminal."""

import sys


def printable(text: object) -> str:
    """Control characters spelled out, so that a name from a file cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def tell(message: str) -> None:
    """Progress and errors go to standard error, which leaves standard output to the result."""
    sys.stderr.write(printable(message) + "\n")
    sys.stderr.flush()
