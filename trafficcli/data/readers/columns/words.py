"""Inputs that are words, such as `match`, or true and false."""

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import as_numbers
from trafficcli.data.readers.cells.numbers import is_blank, looks_numeric
from trafficcli.data.readers.cells.sheets import Columns, Sheet
from trafficcli.data.readers.columns.measures import UNKNOWN, Measure
from trafficcli.data.readers.notes import Notes
from trafficcli.errors import UserError, abridge

NO, YES = ("0", "false", "no", "n"), ("true", "yes", "y")
MOST_WORDS = 12


def holds_words(sheet: Sheet, measure: Measure, notes: Notes) -> bool:
    """Only a variable of the user's own may, such as an `event`."""
    if measure.variable in (UNKNOWN, *names.VARIABLES) or names.is_covariate(measure.variable):
        return False
    # A 0 may stand for none among words, however often it comes.
    others = {cell.lower() for cell in sheet.cells(measure.column)} - set(NO)
    has_only_words = bool(others) and not any(map(looks_numeric, others))
    is_numeric = sheet.kinds[measure.column] == "number" and not has_only_words
    return not is_numeric or measure.variable in notes.words


def word_codes(columns: Columns, measure: Measure, kept: Array, notes: Notes) -> Array:
    """[row]: 0 for no, false or a blank, 1 for yes or true, and else the code of the word."""
    labels = columns.labels(measure.column).renamed(str.lower)
    numbers = as_numbers(labels.values)
    has_words = not all(map(is_blank, labels.values[np.isnan(numbers)]))
    if measure.variable not in notes.words and not has_words and not np.isnan(numbers).all():
        return numbers[labels.codes]
    words = [word for word in labels.rows(kept).values if not is_blank(word) and word not in NO]
    if measure.variable not in notes.words and set(words) <= set(YES):
        return labels.where(YES.__contains__).astype(float)
    known = notes.words.setdefault(measure.variable, [])
    new = [word for word in words if word not in known]
    if len(known + new) > MOST_WORDS or (new and "words" in notes.remembered):
        raise UserError(
            f"'{columns.sheet.header[measure.column]}' holds {abridge(map(repr, new), 4)}, but may "
            f"only hold numbers, or up to {MOST_WORDS} words that are all in the training data."
        )
    known += sorted(new)
    codes = [known.index(word) + 1.0 if word in known else 0.0 for word in labels.values]
    return np.array(codes)[labels.codes]
