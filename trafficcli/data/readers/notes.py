"""What the reader guessed, and what it has learned from earlier tables of the same data."""

import logging
from collections.abc import Mapping
from typing import Any

from trafficcli.data.readers.options import DateOrder
from trafficcli.data.readers.time_zones import ZoneEvidence

log = logging.getLogger(__name__)


class Notes:
    """The guesses that the reader made, each once. What may be a loss is also a warning.

    remembered: the keys with which a run's training data was read.
    date_order, variable, encoding: as an earlier table of the same data settled them.
    pages: for each page of a longer answer, its own rows and those of all pages.
    """

    MOST_WARNINGS = 8

    def __init__(self, remembered: Mapping[str, Any] | None = None) -> None:
        self.guesses: dict[str, None] = {}
        self.warnings = 0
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

    def warn(self, text: str) -> None:
        if text not in self.guesses:
            self.warnings += 1
            if self.warnings <= self.MOST_WARNINGS:
                log.warning("%s", text)
            elif self.warnings == self.MOST_WARNINGS + 1:
                log.warning("There are more warnings; `traffic inspect` lists them all.")
        self.guess(text)
