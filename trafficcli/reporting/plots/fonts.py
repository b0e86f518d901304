"""Drawing names in scripts that matplotlib's own font lacks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from trafficcli.notices import notify

USUAL_FONT = "DejaVu Sans"


@contextmanager
def every_glyph(figure: Figure) -> Iterator[None]:
    """Let the figure's texts fall back on the system's fonts, or say once that none will do."""
    texts = figure.findobj(Text)
    letters = {letter for text in texts for letter in text.get_text() if not letter.isascii()}
    if letters:
        families = _families(frozenset(filter(str.isprintable, letters)))
        for text in texts:
            text.set_fontfamily(families)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


@cache
def _families(letters: frozenset[str]) -> list[str]:
    families = [USUAL_FONT]
    lacking = letters - _covered(font_manager.findfont(USUAL_FONT), letters)
    for font in font_manager.fontManager.ttflist:
        # The font of last resort has a box for every letter.
        if lacking and "Last Resort" not in font.name and (found := _covered(font.fname, lacking)):
            families.append(font.name)
            lacking -= found
    if lacking:
        _warn_of_boxes()
    return families


def _covered(path: str, letters: frozenset[str]) -> set[str]:
    with suppress(OSError, RuntimeError):
        font = FT2Font(path)
        return {letter for letter in letters if font.get_char_index(ord(letter))}
    return set()


def _warn_of_boxes() -> None:
    notify(
        "missing_font",
        "Some names are drawn as boxes, since no installed font has their letters. Install one "
        "that does, such as Noto Sans CJK, and delete matplotlib's font cache.",
    )
