"""What names mean, in the languages of the larger road agencies.

Every pattern is for a name's `words`: lower case, without accents or punctuation.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from trafficcli.data import variables
from trafficcli.data.panel import SPOT_SPEED

VARIABLES, COVARIATES = tuple(variables.VARIABLES), tuple(variables.COVARIATES)
TRAFFIC = ("flow", "speed", "journey_time")

# Matched against a name's words in this order, so "travel time" is not taken for a time.
MEASURES = {
    "journey_time": r"(travel|journey|trip) ?times?|tt|reistijd|reisezeit|fahrzeit|re[ij]setid"
    r"|temps( de)? parcours|tiempo( de)? (viaje|recorrido)|旅行時間",
    "speed": r"speeds?|spd|velocity|\w*snelheid|vitesses?|\w*geschwindigkeit|geschw|velocid?ade?"
    r"|velocita|\w*hastighe[td]|predkosc|rychlost|\w*nopeus|hiz|скорость|\w*速度|\w*车速|\w*속도"
    r"|v(med|moy|avg|mean|mittel|gem|pp)|^vel|^v(?! (?!85)\d)"
    r"|^(avg |average |mean )?(mph|kph|km ?h)$",
    "occupancy": r"occ|occup|occupancy|occupation|belegung\w*|bezetting\w*|ocupacion|ocupacao"
    r"|occupazione|占有率|점유율",
    "flow": r"flows?|volume[ns]?|vol|counts?|\w*intensiteit|intensit[aey]|intensidade?|intenzita"
    r"|debit|flusso|flujo|fluxo|flode|\w*verkehrsst(a|ae)rke|verkehrsmenge|natezenie|conteo"
    r"|conteggio|transiti|passages|trafik+m(en|an)gde?|(liikenne)?maara|интенсивность"
    r"|\w*交通量|\w*流量|\w*교통량|^(anzahl|aantal|antall?|q|kfz|vehicles|fahrzeuge)"
    r"|(number|num|no|n|nb|nombre|numero|anz|liczba|pocet) (of |de )?"
    r"(ve[hi]\w*|fahrzeuge|kfz|pojazdow|vozidel)",
    "rain": r"rain(fall)?|precip(itation)?|regen|neerslag|niederschlag|pluie|lluvia",
}
NEVER_A_MEASURE = (
    r"limit|profile|reference|historic(al)?|free|quality|flags?|error|id|unit|std|status|wind"
    r"|(lane|sample|row|record|page|message|observation|probe|day|axle)s? count"
    r"|count (no|number|type|point|site|station|location|duration|interval|period)"
    r"|speed (bin|band|range|class|category)|count (year|month|date|day|hour|time|start|end)"
)
TOTALS = (
    r"totals?|tot|sum|summe|summa|gesamt|totaal|total[et]|totaux|yhteensa|razem|celkem|toplam"
    r"|всего|итого|合计|合計|합계"
)
VEHICLES = (
    r"veh|vehicles?|vehicules?|vehiculos|veicoli|veiculos|voertuigen|fahrzeuge|fordon|kjøretøy"
    r"|kfz|mvt|tv|motor|motori[sz]ed|traffic|trafic|trafico|verkehr|trafik+"
)
# Words that leave a measure what it is, unlike "profile", "limit" or "lane 2".
NEUTRAL = (
    rf"{TOTALS}|{VEHICLES}|avg|ave|average|mean|all|value|carriageway|fused|measured|observed"
    r"|gem|gemiddelde|moyenne|mittlere|mittel|media|taux|de|of|horaire|hourly|per|hr|hour|rate"
    r"|mins|minutes?|secs?|seconds|km|kmh|kph|mph|mm|pct|percent|vph|arithmetic|rekenkundig"
)
STATISTICS = r"v?mini?|v?maxi?|minim(um|al?)|maxim(um|al?)|s d|sd|stdd?ev|deviation|variance|peak"
PERCENTILE = r"(v|p|pp|vpp) (10|15|85|90|95)|85( th)?|\d\d (th|pct) ?\w*ile|percentile|vpp"
CARS = r"cars?|autos?|automobiles?|pkw|voitures?|coches|turismos|vl|light|leger\w*|ligeros|leggeri"
NOT_MOTORISED = (
    r"pedestrians?|peds?|bikes?|(bi|pedal )?cycles?|cyclists?|velos?|pietons?|fiets\w*"
    r"|voetgangers?|\w*rad(fahrer)?(?<!krad)(?<!motorrad)|fuss\w*|bici\w*|peatones"
)
CLASSES = (
    rf"{CARS}|motor ?(cycle|bike)s?|{NOT_MOTORISED}|motos?|krad|motorrad|trucks?|lorr(y|ies)"
    r"|bus(s?es)?|coach(es)?|vans?|taxis?|[hlo]gvs?( \d)?|psv|lkw|lfw|pl|camion\w*|poids lourds"
    r"|heavy|large|medium|small|short|pesados|pesanti|trailers?|(class|cls|klasse|classe|cat) \d+"
)
# A number after the unit makes it an id, as in Z12M003.
BINS = r".*\b(v?bin \d+|\d+ (mph|km ?h|kph|c?m|ft)\b(?! \d+$)).*"
HEADINGS = (
    r"(north|south|east|west){1,2} ?(bound)?|(nord|sud|est|ouest|ost|norte|sur|este|oeste)"
    r"|[nsew] ?b|[ns][ew]|(in|out) ?bound|\w*(ein|aus)warts"
    r"|(dir|direction|ri?|richtung|richting|sens|sentido|retning|suunta) (\d|[ab])"
)
# Too short to mean a direction unless they are all that a name adds.
SHORT_HEADINGS = r"[nsew]|in|out|a b|b a|ab|ba|up|down|pos|neg"
LANES = (
    r"lane|ln|rijstrook|voie|(fahr)?spur|fahrstreifen|fs|carril|corsia|faixa|kaista|(kor)?f[ae]lt"
)
# A row that stands for all the others.
WHOLE = (
    rf"(grand |sub ?)?({TOTALS})( ({VEHICLES}|volume|flow|count|lanes))*|combined|querschnitt"
    r"|(all|any|both|alle|beide|tous|todos|tutti|kaikki|begge)( \w+){0,2}"
    r"|(two|2) way|kfz|cross section"
)

IDENTITIES = {
    "lane": rf"((travel|traffic) )?({LANES})( (id|no|nr|num|number|index|code|of travel|rijbaan))?",
    "direction": r"((travel|flow|traffic|cardinal|lane) )?(dir|direction)"
    r"( (of travel|name|code|id))?"
    r"|richting|(fahrt)?richtung|ri|sens|sentido|direzione|retning|riktning|suunta|kierunek"
    r"|approach|направление|方向|방향",
    "observed": r"(pct|percent|perc) observed|observed( pct| percent)?",
    "imputed": r"(is )?(imputed|estimated|interpolated|infilled)",
    "valid": r"(is )?valid",
    "status": r".*\b(status|flag|quality)",
    "variable": r"variable|measure(ment)?( type)?|metric|quantity",
    "unit": r"(\w+ )?(units?|uom|einheit|eenheid|unite|unidad)( of measure\w*)?",
    "postmile": r"abs (pm|postmile)|post ?mile|mile ?(post|marker)",
    "kilometre": r"km|kilomet(er|re)s?|position( km)?|chainage",
    "latitude": r"(start )?lat(itude)?",
    "longitude": r"(start )?(lon|lng|long|longitude)",
    "road": r"fwy|freeway|road|highway",
}
FLAGS = r"status|flags?|quality|valid|qc"
# What a status says of a reading that was not measured.
MADE_UP = (
    r"imput\w+|estim\w+|interpol\w+|infilled|patched|gesch(a|ae)tzt|geschat|stimato"
    r"|invalid\w*|ung(u|ue)ltig|ongeldig"
)
CLASS_NAMES = (
    r".*\b(class\w*|\w*klass\w*|clase|\w*categor\w*|\w*kategori\w*|\w*luokka|modes?|fahrzeug\w+"
    r"|(speed|length) (bin|band|range)|veh\w* ?typ\w*|(type|tipo) (de )?ve\w+|车型|車種|차종)\b.*"
)
# A column that may hold classes, and may as well hold anything else.
KIND_NAMES = r".*\b(kind|type|typ|tipo|bin|group|scenario|version|source|status)\b.*"
PLACES = (
    "sensor|detector|detektor|detecteur|capteur|station|site|tmc|entity|meetlocatie|messstelle"
    "|z(a|ae)hlstelle|counter|loop|vds|link|segment|location|locatie|standort|arc|node|device"
    "|camera|section|route|corridor|geo"
)
MORE_PLACES = (
    r"det|zst|mq|messquerschnitt|(count )?point|punt[oe]?|\w*punkt|\w*punt|\w*piste\w*|junction"
    r"|intersection|installation|zone|gantry|estacion|estacao|stazione|postazione|spira|poste"
    r"|stacja|compteur|troncon|tramo?|equip\w*|датчик|детектор|пункт|지점\w*|地点\w*|站点\w*|检测器\w*"
)
ID_WORDS = r"id|code|no|nr|num|number|ref|reference|key|identifiant|codigo|codice|nummer"
# Best first.
SENSOR_NAMES = (
    rf"({PLACES}) ?(id|code|no|nr|number|ref)|(id|identifiant) ({PLACES})",
    f"{PLACES}|(unique|item|series) id",
    rf"({PLACES}) ?name",
    rf"\w+ ({PLACES}) (id|number)",
    rf"({PLACES}|{MORE_PLACES}) ?({ID_WORDS})( \d+)?|({ID_WORDS}) ?(de )?({PLACES}|{MORE_PLACES})",
    r"id|name",
    rf"(({PLACES}) )?({MORE_PLACES})( name)?|(nb|count|traffic|\w+ing) (\w+ )?({PLACES})",
)
TIME_NAMES = (
    r".*\b(date ?time|time ?stamp|tstamp|time|date|datum|zeit\w*|tijd\w*|heure|fecha|hora|begin"
    r"|start|epoch|ts|ds|t|day|tag|interval|period|^\d+ minutes|dato|data|pvm)\b.*"
)
DATE_NAMES = (
    r".*\b(date|datum|dato|data|fecha|pvm|day|tag|jour|dia|(yy)?yymmdd|ymd|дата|日期|日付|일자)\b.*"
)
HOUR_NAMES = r"h|hh|hrs?|hours?|stunde|std|uur|heure|hora?|ora|timme|tunti|klo|godzina|час|时|時|시"
CLOCK_NAMES = (
    rf"((local|start|end|from|count) )?"
    rf"({HOUR_NAMES}|time|uhrzeit|zeit|tijd|tid|hhmm|время|时间|時刻)"
    r"( (of day|start|starting|begin|beginning|end|ending|from|bin|slot|period|interval))?"
)
# Beside a date, these number or time the intervals of the day.
SLOT_NAMES = r"(time )?(interval|period|periode|slot|epoch|intervall?o?)( (no|nr|number|id|index))?"
END_NAMES = r".*\b(end|ending|ende|eind\w*|fin|fine|until|bis|to|til+|hasta|endtime)\b.*"
WEEKDAYS = (
    r"mon(day|tag)?|mo|lun(di|es|edi)?|ma(andag|ndag)",
    r"tue(s|sday)?|di(enstag|nsdag)?|mar(di|tes|tedi)|tir?sdag",
    r"wed(nesday)?|mi(ttwoch|ercoles)?|merc(redi|oledi)|woensdag|onsdag",
    r"thu(rs?|rsday)?|do(nnerstag|nderdag)?|jeudi|jueves|giovedi|torsdag",
    r"fri(day)?|fr(eitag|edag)?|ven(dredi|erdi)|viernes|vrijdag",
    r"sat(urday)?|sa(mstag|medi|bado|bato)?|zaterdag|l[oø]rdag",
    r"sun(day)?|so(nntag)?|dimanche|dom(ingo|enica)|zondag|s[oø]ndag",
)
WEEKDAY = "|".join(WEEKDAYS)
TOTAL_NAMES = rf"(grand |sub ?)?({TOTALS}|average|mean)"
SUMMARY_NAMES = r".*\b(summary|overview|resumen?|zusammenfassung|ubersicht|statistics|stats)\b.*"
BOOKKEEPING_NAMES = (
    r"unnamed \d+|index|row|id|nr|no|number|end|weekday|day of week|hour|month|year|week"
    r"|intervall?o?( length)?|duration|dauer|temp|temperature"
    r"|begin|start|time|time ?stamp|epoch|day|minutes?|seconds?"
    rf"|day type|holiday|.* ({ID_WORDS})|.*\b(lat|lon|latitude|longitude|easting|northing|flag)"
)

UNITS = {
    "speed": {
        r"mph|mi h|miles (per )?h(our)?": "mph",
        r"km ?hr?|kph|kmph|km per h(our)?|km [ut]|км ч": "km/h",
        r"m s|mps": "m/s",
    },
    "journey_time": {r"s|secs?|seconds": "s", r"mins?|minutes": "min"},
    "flow": {
        r"veh h lane": "veh/h/lane",
        r"(veh\w*|kfz|fz|vtg) (per )?(h|hr|hour|u)|vph|hourly|horaire|per hour": "veh/h",
        r"(?:veh\w*|per) (\d+) ?min\w*": r"veh/\1min",
        r"counts?|volume|anzahl|aantal|antall?|vehicles|veh$|^kfz|trafik+m(en|an)gde?": "veh",
    },
    "occupancy": {r"pct|percent|taux": "%", r"fraction": "fraction"},
    "rain": {r"mm h|1 h": "mm/h", r"mm": "mm"},
}


def is_covariate(variable: str) -> bool:
    return variable in COVARIATES or variable.startswith(SPOT_SPEED)


@lru_cache(2**16)
def words(name: str) -> str:
    """Lower-case words without accents or punctuation: `AvgSpeed_km/h` is `avg speed km h`."""
    plain = unicodedata.normalize("NFKD", name.replace("%", " pct "))
    plain = "".join(character for character in plain if not unicodedata.combining(character))
    plain = unicodedata.normalize("NFC", plain)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", plain)
    spaced = " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
    # Names that lost their capitals or separators.
    return re.sub(r"\b(avg|average|mean|total|pct|traffic)(?=[a-z]{4})", r"\1 ", spaced)


def key(name: str) -> str:
    """A name reduced to what survives any change of case or spacing."""
    return words(name).replace(" ", "")


@lru_cache(2**17)
def matches(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, words(name)) is not None


def mentions(pattern: str, name: str) -> bool:
    return matches(rf".*\b(?:{pattern})\b.*", name)


def is_heading(name: str) -> bool:
    return matches(f"{HEADINGS}|{SHORT_HEADINGS}", name)


def is_place(name: str) -> bool:
    """Whether a column's name speaks of a place or an id."""
    return mentions(f"{PLACES}|{MORE_PLACES}|{ID_WORDS}|name|street|channel", name)


def variable_of(name: str) -> str | None:
    """The variable that a column's name speaks of."""
    if mentions(NEVER_A_MEASURE, name):
        return None
    return next((v for v, pattern in MEASURES.items() if mentions(pattern, name)), None)


def sole_variable(text: str) -> str | None:
    """The variable that a title speaks of, if it speaks of one only."""
    lines = [line for line in text.splitlines()[:50] if not mentions(NEVER_A_MEASURE, line[:300])]
    found = {
        v for v, pattern in MEASURES.items() for line in lines if mentions(pattern, line[:300])
    }
    return found.pop() if len(found) == 1 else None


def without_measure(name: str, variable: str) -> str:
    """The sensor's part of a wide table's column name, such as `A12` of `A12_speed (km/h)`."""
    parts = re.split(r"([\s_:|.]+)", re.sub(r"\s*[(\[][^)\]]*[)\]]$", "", name))
    pattern = f"{MEASURES[variable]}|travel|journey|time|avg|mean"
    return "".join(part for part in parts if not matches(pattern, part)).strip(" _:|.-") or name


def units_in(variable: str, text: str) -> list[str]:
    """The units of the variable that a text names, the most particular first."""
    known = UNITS.get(variable, {}).items()
    found = ((re.search(rf"\b(?:{pattern})\b", words(text)), unit) for pattern, unit in known)
    return [match.expand(unit) for match, unit in found if match]


def unit_of(variable: str, name: str) -> str | None:
    return next(iter(units_in(variable, name)), None)


def unit_only(row: Sequence[str]) -> bool:
    """Whether a row under the header gives units."""
    allowed = (
        rf"{NEUTRAL}|yyyy|yy|dd|hh|ss|utc|lane|in|min|ms|rad|deg|ft|mi|miles|metres|meters"
        r"|[dhmsu]|1|5|15"
    )
    parts = words(" ".join(row)).split()
    return all(matches(allowed, part) for part in parts) and not any(map(str.isdigit, row))
