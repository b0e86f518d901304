"""Doubts as values, collected for each call so that they travel with its result."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

__all__ = ["Notice", "notify"]

log = logging.getLogger(__name__)

Period = tuple[datetime, datetime]


@dataclass(frozen=True)
class Notice:
    """A reason to doubt a result. Every result lists them as `notices`.

    Attributes:
        code: A name for its kind, which stays the same in later releases.
        text: The doubt and its remedy, in words that may change.
        sensors: The ids of all the sensors that it concerns; empty if it is about no certain ones.
        period: The first and the last time that it concerns, on the data's clock; or None.
    """

    code: str
    text: str
    sensors: list[str] = field(default_factory=list, hash=False)
    period: Period | None = None

    def __str__(self) -> str:
        return self.text

    def as_json(self) -> dict[str, Any]:
        """As run folders and HTTP answers have it, with the times in ISO 8601."""
        period = self.period and [time.isoformat() for time in self.period]
        return {**vars(self), "period": period}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `as_json`."""
        period = stored["period"] and tuple(map(datetime.fromisoformat, stored["period"]))
        return cls(stored["code"], stored["text"], stored["sensors"], period)


# The lists that a notice goes into, the innermost last. None stands for the logger.
_listeners: ContextVar[tuple[list[Notice] | None, ...]] = ContextVar("listeners", default=(None,))


def notify(code: str, text: str, sensors: Iterable[str] = (), period: Period | None = None) -> None:
    """Raise a notice. Its code needs a row in `docs/warnings.md`."""
    pass_on([Notice(code, text, list(dict.fromkeys(map(str, sensors))), period)])


def period_of(times: Any) -> Period:
    """From the earliest to the latest of these times, in any form that pandas reads."""
    import pandas as pd

    index = pd.DatetimeIndex(times).floor("us")
    return index.min().to_pydatetime(), index.max().to_pydatetime()


def pass_on(notices: Iterable[Notice]) -> None:
    """Hand notices to the calls that are under way, and to the logger. None gets one twice."""
    for notice in notices:
        for listener in reversed(_listeners.get()):
            if listener is None:
                log.warning("%s", notice.text, extra={"notice": notice})
            elif notice in listener:
                break
            else:
                listener.append(notice)


@contextmanager
def collecting(held_back: bool = False) -> Iterator[list[Notice]]:
    """The notices that are raised within. If `held_back`, nobody else hears of them."""
    found: list[Notice] = []
    token = _listeners.set((found,) if held_back else (*_listeners.get(), found))
    try:
        yield found
    finally:
        _listeners.reset(token)


def collected() -> list[Notice]:
    """Those of the innermost `collecting`, so far."""
    return list(_listeners.get()[-1] or ())
