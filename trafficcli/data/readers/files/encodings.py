"""Text in any common encoding, as UTF-8."""

import codecs
import re
from contextlib import suppress
from functools import partial

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.files.sources import Source
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Cyrillic, Greek, Chinese, Japanese and Korean, as Windows and Unix save them.
OTHER_SCRIPTS = [
    "cp1251",
    "koi8_r",
    "cp866",
    "cp1253",
    "gb18030",
    "big5",
    "cp932",
    "euc_jp",
    "cp949",
]


def as_utf8(source: Source, encoding: str | None, notes: Notes) -> Source:
    """The same text in UTF-8, or an error if the file is not text."""
    head = source.read(4096)
    encoding = _marked_encoding(head) or encoding
    text = head.decode(encoding or "latin-1", errors="replace")
    if len(re.findall(r"[\x00-\x08\x0e-\x19\ufffd]", text)) > len(text) / 100 + 1:
        raise NoReadingsError(
            f"{source.name} is a binary file of a kind that cannot be read. "
            "Export it as CSV, Excel, Parquet or JSON."
        )
    if encoding in (None, "utf-8") and _is_utf8(source):
        return source
    content = source.read()
    encoding = encoding or _declared_encoding(head) or _likely_encoding(content, notes)
    return Source(source.name, content.decode(encoding, errors="replace").encode())


def _marked_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    if not marked and head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def _declared_encoding(head: bytes) -> str | None:
    if declared := re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head):
        with suppress(LookupError):
            "a".encode(name := declared[1].decode())
            return None if name.lower().startswith("utf") else name
    return None


def _likely_encoding(content: bytes, notes: Notes) -> str:
    replaced = content.decode(errors="replace")
    broken = replaced.count("\ufffd")
    if len(replaced) - len(replaced.encode("ascii", "ignore")) > 4 * broken:
        notes.warn(
            "unsure_encoding", f"{broken} bytes of the file are not UTF-8, and were replaced."
        )
        return "utf-8"
    encoding = notes.encoding = notes.encoding or _detected(content)
    tell = notes.guess if encoding == "cp1252" else partial(notes.warn, "unsure_encoding")
    name = "Windows-1252" if encoding == "cp1252" else encoding
    tell(f"The text was read as {name}. If names look wrong, set dataset.encoding.")
    return encoding


def _detected(content: bytes) -> str:
    """From the different cells that are not ASCII, since rows of numbers would drown them."""
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(re.split(rb"[,;\t\r\n\"<>]+", content[: 2**24]))
    sample = b" ".join(cell for cell in cells if not cell.isascii())[: 2**15]
    if known := _most_known_words(sample):
        return known
    # In Western languages, accented letters stand alone among plain ones.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    in_long_runs = sum(len(run) for run in runs if len(run) > 2)
    lead_bytes = len(re.findall(rb"(?:[\x81-\x9f\xe0-\xea][\x40-\xfc]){2}", sample))
    if 3 * max(in_long_runs, 2 * lead_bytes) <= sum(map(len, runs)) or not runs:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=["cp1252", *OTHER_SCRIPTS]).best()
    return best.encoding if best else "cp1252"


def _most_known_words(sample: bytes) -> str | None:
    """The code page in which a header speaks of traffic. A few words are too few for statistics."""
    known = "|".join([*names.MEASURES.values(), names.MORE_PLACES, names.DATE_NAMES, names.TOTALS])

    def count(encoding: str, foreign: str = "[A-Za-z\ufffd]") -> int:
        found = sample[:1000].decode(encoding, errors="replace").split()
        return sum(names.matches(known, word) for word in found if not re.search(foreign, word))

    if count("cp1250", "\ufffd") > count("cp1252", "\ufffd"):
        return "cp1250"
    counts = {encoding: count(encoding) for encoding in OTHER_SCRIPTS}
    best = [encoding for encoding in counts if counts[encoding] == max(counts.values()) > 0]
    return best[0] if len(best) == 1 else None


def _is_utf8(source: Source) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with source.open() as stream:
            while piece := stream.read(2**22):
                decoder.decode(piece)
    except UnicodeDecodeError:
        return False
    return True
