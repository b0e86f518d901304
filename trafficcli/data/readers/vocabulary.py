"""What column names mean, in the languages of the larger road agencies."""

import re
import unicodedata
from collections.abc import Sequence

from trafficcli.data.panel import SPOT_SPEED

VARIABLES = ("speed", "flow", "occupancy", "journey_time")
COVARIATES = ("rain",)

# Matched against a name's words in this order, so "travel time" is not taken for a time.
MEASURES = {
    "journey_time": r"(travel|journey|trip) ?times?|tt|reistijd|reisezeit|fahrzeit"
    r"|temps( de)? parcours",
    "speed": r"speeds?|spd|velocity|snelheid|vitesse|\w*geschwindigkeit|velocid?ade?|velocita"
    r"|hastighe[td]|predkosc|^v|^(avg |average |mean )?(mph|kph|km ?h)$",
    "occupancy": r"occ|occupancy|occupation|belegung|bezetting|ocupacion",
    "flow": r"flows?|volumes?|vol|counts?|intensiteit|intensity|intensidad|debit|flusso|flode"
    r"|verkehrsst(a|ae)rke|verkehrsmenge|natezenie|^(anzahl|aantal|q|kfz|vehicles|fahrzeuge)",
    "rain": r"rain(fall)?|precip(itation)?|regen|neerslag|niederschlag|pluie|lluvia",
}
# Words that leave a measure what it is, unlike "profile", "limit" or "lane 2".
_NEUTRAL = (
    "avg average mean total all value traffic vehicle vehicles veh carriageway fused measured "
    "observed gem gemiddelde moyenne mittlere mittel media gesamt taux d de horaire hourly per in "
    "h hr hour 1 5 15 min mins minute minutes s sec secs seconds km kmh kph mph m mm pct percent "
    "vph kfz fahrzeuge"
)
NEUTRAL = set(_NEUTRAL.split())
NEVER_A_MEASURE = r"limit|profile|reference|historic(al)?|free|quality|flag|error|id|unit|std"
IDENTITIES = {
    "lane": r"lane( (id|no|nr|number|index))?|rijstrook( rijbaan)?|voie|(fahr)?spur|fahrstreifen",
    "direction": r"dir|direction( of travel)?|richting|(fahrt)?richtung|sens",
    "observed": r"(pct|percent|perc) observed|observed( pct| percent)?",
    "imputed": r"(is )?(imputed|estimated|interpolated|infilled)",
    "variable": r"variable|measure(ment)?( type)?|metric|quantity",
    "postmile": r"abs (pm|postmile)|post ?mile|mile ?(post|marker)",
    "kilometre": r"km|kilomet(er|re)s?|position( km)?|chainage",
    "latitude": r"(start )?lat(itude)?",
    "longitude": r"(start )?(lon|lng|long|longitude)",
    "road": r"fwy|freeway|road|highway",
}
PLACES = (
    "sensor|detector|detektor|detecteur|capteur|station|site|tmc|entity|meetlocatie|messstelle"
    "|z(a|ae)hlstelle|counter|loop|vds|link|segment|location|locatie|standort|arc|node|device"
    "|camera|section|route|corridor|geo"
)
# Best first.
SENSOR_NAMES = (
    rf"({PLACES}) ?(id|code|no|nr|number|ref)|(id|identifiant) ({PLACES})",
    PLACES,
    rf"({PLACES}) ?name",
    rf"\w+ ({PLACES}) (id|number)",
    r"id|name",
)
TIME_NAMES = (
    r".*\b(date ?time|time ?stamp|tstamp|time|date|datum|zeit\w*|tijd\w*|heure|fecha|hora|begin"
    r"|start|epoch|ts|ds|t|day|tag|interval|period|^\d+ minutes)\b.*"
)
CLOCK_NAMES = r"(local )?(hours?|hr|hour of day|stunde|uur|heure|time|uhrzeit|zeit|tijd)"
END_NAMES = r".*\b(end|ending|ende|eind\w*|fin|until|bis|to)\b.*"
TOTAL_NAMES = r"(grand |sub ?)?(totals?|sum|summe|gesamt|totaal|average|mean)"
BOOKKEEPING_NAMES = r"unnamed \d+|index|row|id|nr|end|interval|weekday|day of week|hour|month|year"

UNITS = {
    "speed": {r"mph|mi h": "mph", r"km ?h|kph|km per h(our)?|km u": "km/h", r"m s|mps": "m/s"},
    "journey_time": {r"s|secs?|seconds": "s", r"mins?|minutes": "min"},
    "flow": {
        r"veh h lane": "veh/h/lane",
        r"(veh\w*|kfz|fz|vtg) (per )?(h|hr|hour|u)|vph|hourly|horaire|per hour": "veh/h",
        r"(?:veh\w*|per) (\d+) ?min\w*": r"veh/\1min",
        r"counts?|volume|anzahl|aantal|vehicles": "veh",
    },
    "occupancy": {r"pct|percent|taux": "%"},
    "rain": {r"mm h|1 h": "mm/h", r"mm": "mm"},
}


def is_covariate(variable: str) -> bool:
    return variable in COVARIATES or variable.startswith(SPOT_SPEED)


def words(name: str) -> str:
    """Lower-case words without accents or punctuation: `AvgSpeed_km/h` is `avg speed km h`."""
    plain = unicodedata.normalize("NFKD", name.replace("%", " pct "))
    plain = "".join(character for character in plain if not unicodedata.combining(character))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", plain)
    spaced = " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
    # Names that lost their capitals or separators.
    return re.sub(r"\b(avg|average|mean|total|pct|traffic)(?=[a-z]{4})", r"\1 ", spaced)


def key(name: str) -> str:
    """A name reduced to what survives any change of case or spacing."""
    return words(name).replace(" ", "")


def matches(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, words(name)) is not None


def measure_of(name: str) -> tuple[str, int] | None:
    """The variable that a name speaks of, and how many other words qualify it."""
    text = words(name)
    if re.search(rf"\b({NEVER_A_MEASURE})\b", text):
        return None
    for variable, pattern in MEASURES.items():
        rest, found = re.subn(rf"\b({pattern})\b", "", text)
        if found:
            numbered = re.search(r"\d", re.sub(r"\d+ (h|min\w*)\b", "", rest)) is not None
            return variable, sum(word not in NEUTRAL for word in rest.split()) + numbered
    return None


def without_measure(name: str, variable: str) -> str:
    """The sensor's part of a wide table's column name, such as `A12` of `A12_speed (km/h)`."""
    parts = re.split(r"([\s_:|.]+)", re.sub(r"\s*[(\[][^)\]]*[)\]]$", "", name))
    pattern = f"{MEASURES[variable]}|travel|journey|time|avg|mean"
    return "".join(part for part in parts if not matches(pattern, part)).strip(" _:|.-") or name


def unit_of(variable: str, name: str) -> str | None:
    for pattern, unit in UNITS.get(variable, {}).items():
        if found := re.search(rf"\b(?:{pattern})\b", words(name)):
            return found.expand(unit)
    return None


def unit_only(row: Sequence[str]) -> bool:
    """Whether a row under the header gives units."""
    allowed = NEUTRAL | {"yyyy", "yy", "dd", "hh", "ss", "utc", "u", "lane"}
    return set(words(" ".join(row)).split()) <= allowed and not any(map(str.isdigit, row))
