"""Known formats: only what their files do not say, such as units or the names of columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.options import DateOrder
from trafficcli.data.readers.vocabulary import key


@dataclass(frozen=True)
class Format:
    """signature: column names that identify the format.

    first_row, header: for a format without a header, a pattern of its rows and names for them.
    columns, units: as the user's options, where the file has those columns.
    site: a pattern that finds the sensor id in the file's name or titles.
    simulated: its times count from the start of a simulation.
    """

    name: str
    signature: tuple[str, ...] = ()
    first_row: str | None = None
    header: tuple[str, ...] = ()
    columns: Mapping[str, str | list[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    site: str | None = None
    zero_is_missing: tuple[str, ...] = ()
    simulated: bool = False

    def describes(self, sheet: Sheet) -> bool:
        if self.first_row:
            return not sheet.header and bool(
                re.fullmatch(self.first_row, "|".join(sheet.sample[0]))
            )
        # SUMO's converter puts the element's name before each attribute's.
        header = [*sheet.header, *(name.partition("_")[2] for name in sheet.header)]
        return set(map(key, self.signature)) <= set(map(key, header))


PEMS_UNITS = {"speed": "mph", "flow": "veh", "occupancy": "fraction"}
SUMO_UNITS = {"speed": "m/s", "flow": "veh", "occupancy": "%", "journey_time": "s"}
PEMS_ROW = r"[^|]+\|\d+\|\d+\|\d+\|[NSEW]\|[A-Z]{2}(\|[^|]*)"
PEMS_HEADER = (
    *("Timestamp", "Station", "District", "Freeway", "Direction", "Lane Type", "Length"),
    *("Samples", "% Observed", "Total Flow"),
)

FORMATS = (
    Format(
        "PeMS station day text",
        first_row=PEMS_ROW + "{10}",
        header=(*PEMS_HEADER, *(f"Delay {speed}" for speed in range(35, 65, 5))),
        units=PEMS_UNITS,
        date_order="mdy",
    ),
    Format(
        "PeMS station text",
        first_row=PEMS_ROW + "{6,}",
        header=(*PEMS_HEADER, "Avg Occupancy", "Avg Speed"),
        units=PEMS_UNITS,
        date_order="mdy",
    ),
    Format("PeMS station table", ("Station", "PctObserved", "TotalFlow"), units=PEMS_UNITS),
    Format(
        "PeMS report",
        ("# Lane Points", "% Observed"),
        date_order="mdy",
        site=r"station_id=(\d+)",
    ),
    Format(
        "NPMRDS",
        ("tmc_code", "measurement_tstamp"),
        columns={"speed": "speed"},
        units={"speed": "mph"},
        date_order="mdy",
    ),
    Format(
        "WebTRIS site report",
        ("Local Date", "Local Time", "Total Carriageway Flow"),
        units={"speed": "km/h", "flow": "veh"},
        date_order="dmy",
        site=r"(?i)site (?:at )?(\S*\d\S*) (?:on link|priority)|\((\w+)\); GPS",
    ),
    Format("WebTRIS daily report", ("Report Date", "Time Period Ending"), date_order="dmy"),
    Format(
        "National Highways journey times",
        ("NTIS Link Number", "Fused Travel Time"),
        units={"speed": "km/h", "flow": "veh", "journey_time": "s"},
        date_order="dmy",
    ),
    Format(
        "National Highways site file without a header",
        first_row=r"[\d/.-]{8,10}\|[\d:]{4,8}\|\d\d?(\|[\d.,]*){6}",
        header=("Date", "Time", "Day Type", "Flow", "Short", "Medium", "Long", "Longest", "Speed"),
        units={"speed": "km/h", "flow": "veh"},
        date_order="dmy",
        site=r"\((\w+)\)\.\w+$",
    ),
    Format(
        "NDW",
        ("id_meetlocatie", "start_meetperiode"),
        units={"speed": "km/h", "flow": "veh/h"},
        date_order="dmy",
    ),
    Format(
        "SUMO induction loops",
        ("begin", "id", "nVehContrib"),
        units=SUMO_UNITS | {"flow": "veh/h"},
        simulated=True,
    ),
    Format(
        "SUMO edges and lanes",
        ("begin", "sampledSeconds", "entered"),
        columns={"flow": "entered", "speed": "speed", "journey_time": "traveltime"},
        units=SUMO_UNITS,
        simulated=True,
    ),
    Format(
        "SUMO lane areas",
        ("begin", "sampledSeconds", "nVehEntered"),
        columns={"flow": "nVehEntered", "speed": "meanSpeed", "occupancy": "meanOccupancy"},
        units=SUMO_UNITS,
        simulated=True,
    ),
    Format(
        "SUMO entries and exits",
        ("begin", "meanTravelTime", "vehicleSum"),
        columns={"flow": "vehicleSum", "speed": "meanSpeed", "journey_time": "meanTravelTime"},
        units=SUMO_UNITS,
        simulated=True,
    ),
    Format(
        "DATEX II",
        ("measurementTimeDefault",),
        columns={
            "time": "measurementTimeDefault",
            "sensor": "measurementSiteReference.id",
            "lane": "index",
        },
        units={"speed": "km/h", "flow": "veh/h", "journey_time": "s"},
    ),
    Format("LibCity", ("dyna_id", "entity_id"), zero_is_missing=("speed",)),
    Format(
        "KDD Cup 2017",
        ("intersection_id", "tollgate_id"),
        columns={"sensor": ["intersection_id", "tollgate_id"]},
        units={"journey_time": "s"},
    ),
)
GENERAL = Format("general table")


def format_of(sheet: Sheet) -> Format:
    return next((candidate for candidate in FORMATS if candidate.describes(sheet)), GENERAL)
