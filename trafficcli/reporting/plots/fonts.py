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
        families, lacking = _families(frozenset(filter(str.isprintable, letters)))
        if lacking:
            notify(
                "missing_font",
                "Some names are drawn as boxes, since no installed font has their letters. Install "
                "one that does, such as Noto Sans CJK, and delete matplotlib's font cache.",
            )
        for text in texts:
            text.set_fontfamily(families)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


@cache
def _families(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """The fonts to try in turn, and the letters that none of them has."""
    families = [USUAL_FONT]
    lacking = letters - _covered(font_manager.findfont(USUAL_FONT), letters)
    for font in font_manager.fontManager.ttflist:
        # The font of last resort has a box for every letter.
        if lacking and "Last Resort" not in font.name and (found := _covered(font.fname, lacking)):
            families.append(font.name)
            lacking -= found
    return families, lacking


def _covered(path: str, letters: frozenset[str]) -> set[str]:
    with suppress(OSError, RuntimeError):
        font = FT2Font(path)
        return {letter for letter in letters if font.get_char_index(ord(letter))}
    return set()
