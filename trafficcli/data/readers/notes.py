"""What the reader guessed, and what it has learned from earlier tables of the same data."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from trafficcli.data.readers.options import DateOrder
from trafficcli.data.readers.time_zones import ZoneEvidence
from trafficcli.notices import Period, notify


class Notes:
    """The guesses that the reader made, each once. What may be a loss is also a warning.

    remembered: the keys with which a run's training data was read.
    date_order, variable, encoding: as an earlier table of the same data settled them.
    pages: for each page of a longer answer, its own rows and those of all pages.
    """

    MOST_OF_A_KIND = 3

    def __init__(self, remembered: Mapping[str, Any] | None = None) -> None:
        self.guesses: dict[str, None] = {}
        self._raised: Counter[str] = Counter()
        self.remembered = remembered or {}
        self.date_order: DateOrder | None = None
        self.variable: str | None = None
        self.encoding: str | None = self.remembered.get("encoding")
        self.pages: list[tuple[int, int]] = []
        self.zones = ZoneEvidence()
        self._topics: set[str] = set()

    def guess(self, text: str) -> None:
        self.guesses[text] = None

    def guess_once(self, topic: str, text: str) -> None:
        """For a guess whose wording differs from one table to the next."""
        if topic not in self._topics:
            self._topics.add(topic)
            self.guess(text)

    def warn(
        self, code: str, text: str, sensors: Iterable[str] = (), period: Period | None = None
    ) -> None:
        """A guess that is also a notice. A folder of files may give hundreds of one kind."""
        if text not in self.guesses:
            self._raised[code] += 1
            if self._raised[code] <= self.MOST_OF_A_KIND:
                notify(code, text, sensors, period)
            else:
                notify(code, "There are more of this kind. All are in the guesses of `inspect`.")
        self.guess(text)
