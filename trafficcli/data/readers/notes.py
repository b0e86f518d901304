"""What the reader guessed, and what it has learned from earlier tables of the same data."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from trafficcli.data.readers.account import Account
from trafficcli.data.readers.options import DateOrder, Keys
from trafficcli.data.readers.time_zones import ZoneEvidence
from trafficcli.notices import Period, notify

if TYPE_CHECKING:
    from trafficcli.data.readers.cells.sheets import Sheet


class Notes:
    """The guesses that the reader made, each once. What may be a loss is also a warning.

    remembered: the keys with which a run's training data was read.
    date_order, variable, encoding: as an earlier table of the same data settled them.
    pages: for each page of a longer answer, its own rows and those of all pages.
    table: the one that was being read last, in long form. agreed: keys for each shared header.
    words: for a column of words, those that it has held; a word's code is its place from 1.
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
        self.account = Account()
        self.table: Sheet | None = None
        self.agreed: dict[tuple[str, ...], Keys] = {}
        self.words = {name: list(known) for name, known in self.remembered.get("words", {}).items()}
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
