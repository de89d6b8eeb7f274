"""A part of a result that is worked out when it is first read."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from tefs.estimators.threads import serial_blas

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """Compares and pickles as its value. Once read, it lets go of the data that it came from."""

    def __init__(self, compute: Callable[[], Value] | None, value: Any = None) -> None:
        self._compute = compute
        self._value: Value = value

    @property
    def value(self) -> Value:
        if compute := self._compute:
            with serial_blas:
                self._value, self._compute = compute(), None
        return self._value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Deferred) and self.value == other.value

    def __reduce__(self) -> tuple[Any, ...]:
        return Deferred, (None, self.value)
