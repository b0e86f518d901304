"""Taking the name of a column of readings apart: what it measures, and of which traffic."""

import re
from functools import lru_cache
from typing import NamedTuple

from trafficcli.data.readers import vocabulary as names


class ColumnName(NamedTuple):
    """`Truck volume NB lane 2` is flow, with the heading `nb`, the lane `lane 2` and a mode.

    others: the number of words that are none of these, and may change what is measured.
    """

    variable: str | None
    heading: str
    lane: str
    mode: str
    others: int

    @property
    def narrowness(self) -> tuple[int, bool, bool, bool]:
        """Least for the column that speaks of all the traffic, and nothing else."""
        return self.others, bool(self.mode), bool(self.lane), bool(self.heading)

    @property
    def is_plain(self) -> bool:
        return not any(self.narrowness)


@lru_cache(2**16)
def parse_name(name: str) -> ColumnName:
    variable, rest = names.variable_of(name), names.words(name)

    def take(pattern: str) -> str:
        nonlocal rest
        found = [match[0] for match in re.finditer(rf"\b(?:{pattern})\b", rest)]
        rest = " ".join(re.sub(rf"\b(?:{pattern})\b", " ", rest).split())
        return " ".join(found)

    if variable:
        take(names.MEASURES[variable])
        take(r"(in )?(" + "|".join([r"\d+ (h|min\w*)", *names.UNITS[variable]]) + ")")
    mode, lane = take(names.CLASSES), take(rf"({names.LANES}|l) \d+")
    heading = take(names.HEADINGS)
    take(rf"{names.NEUTRAL}|(?<=\w )and(?= )|^and$")
    heading = heading or take(rf"^({names.SHORT_HEADINGS})$")
    return ColumnName(variable, heading, lane, mode, len(rest.split()))


def is_bin(name: str) -> bool:
    """Whether a column counts the vehicles within a range of speeds or lengths."""
    if is_percentile(name) and not re.search(r"\d\s?(-|–|to|\s)\s?\d", name):
        return False
    if names.matches(names.BINS, name) or re.search(r"[<>≤≥]=?\s*\d|\d\s?\+$", name):
        return True
    bounds = re.fullmatch(r"\D*(\d{1,3})\s?(?:-|–|_|to)\s?(\d{1,3})\D*", name)
    if not bounds:
        return False
    # Unlike a link between two numbered nodes, a bin has round bounds.
    low, high = int(bounds[1]), int(bounds[2])
    return low % 5 in (0, 1) and high % 5 in (0, 4) and 4 <= high - low <= 20


def is_percentile(name: str) -> bool:
    """In `speed_85`, where nothing else follows the measure, 85 may be a sensor's id."""
    return names.mentions(names.PERCENTILE, name) and not re.search(r"(?i)speed[ _]85$", name)


def is_statistic(name: str) -> bool:
    """Whether a column holds extremes or a spread, rather than the readings."""
    without_units = re.sub(r"\d+ min\w*|(?<=\w) (in )?min$", "", names.words(name))
    timed = names.variable_of(name) == "journey_time" or re.search(r"(?i)\d[ _-]?min", name)
    return names.mentions(names.STATISTICS, without_units if timed else name)


def is_total(name: str) -> bool:
    """Whether a column counts vehicles without saying so, as `Total` or `all_motor_vehicles`."""
    counts = names.mentions(f"{names.TOTALS}|{names.VEHICLES}", name)
    return counts and not parse_name(name).others and not names.mentions("pct|percent", name)
