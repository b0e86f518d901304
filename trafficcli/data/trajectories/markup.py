"""Reading XML so that an error names the element at fault."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from trafficcli.errors import UserError


def read_xml(path: Path, root: str, format_name: str) -> Element:
    try:
        found = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, DefusedXmlException, OSError, LookupError) as error:
        raise UserError(f"{path} cannot be read as XML ({error}). Export it again.") from None
    if found is None or found.tag != root:
        raise UserError(f"{path} is not a {format_name} file: it has no <{root}>. Check the path.")
    return found


def number(text: str | None, what: str) -> float:
    """what: the value's place, such as `In map.osm, the lat of node 7`."""
    try:
        if math.isfinite(value := float(text or "")):
            return value
    except ValueError:
        pass
    raise UserError(f"{what} is {'absent' if text is None else repr(text)}. Give it a number.")
