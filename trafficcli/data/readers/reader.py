"""The reader's front door: read, audit, and where that fails, look for keys that work."""

from collections.abc import Callable
from dataclasses import replace

from trafficcli.data.panel import Panel
from trafficcli.data.readers.assemble.tables import Data, sample_of
from trafficcli.data.readers.check.audit import Weight, audit
from trafficcli.data.readers.check.candidates import MOST_OFFERED, Attempt, best_keys, decided
from trafficcli.data.readers.check.refusal import refusal
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import Keys, LayoutError, NoReadingsError, ReadOptions
from trafficcli.data.reading import as_word
from trafficcli.errors import UserError
from trafficcli.notices import collecting, notify, pass_on


def read_checked(
    read: Callable[[Data, ReadOptions, Notes], Panel],
    data: Data,
    options: ReadOptions,
    path: str | None,
    remembered: Keys | None = None,
    is_feed: bool = False,
    other_keys: Keys | None = None,
) -> Panel:
    """What `read` makes of the data, if the audit lets it pass.

    path: by which a command would name the data. remembered: as for `Notes`. is_feed: see `audit`.
    other_keys: those beside the options on which `read` depends, so that a command has them too.
    """
    given = options.as_keys() | dict(other_keys or {})

    def attempt(keys: Keys, tables: Data = data) -> Attempt:
        keys = {key: value for key, value in keys.items() if key not in given}
        notes = Notes(remembered)
        with collecting(held_back=True) as notices:
            try:
                panel = read(tables, options.with_keys(keys), notes)
            except UserError as error:
                return Attempt(keys, notes, error=error.with_traceback(None))
        return Attempt(keys, notes, notices, panel, audit(panel, notes.account, is_feed))

    first = attempt({})
    nonsense = [flaw.text for flaw in first.flaws if flaw.weight == Weight.NONSENSE]
    if first.panel is not None and (options.insist or not nonsense):
        return _accepted(first)
    # A run's keys may not fit this file, and its caller then tries without them.
    tries_again = remembered and isinstance(first.error, NoReadingsError)
    if first.error and (tries_again or not isinstance(first.error, LayoutError)):
        raise first.error

    sample = sample_of(data, options)

    def on_sample(keys: Keys) -> Attempt:
        return attempt(keys, sample)

    if (keys := decided(first, on_sample)) and (chosen := attempt(keys)).is_sound:
        words = " ".join(as_word(key, value) for key, value in keys.items())
        return _accepted(chosen, f"Of the ways to read it, only {words} makes sense.")
    on_whole = map(attempt, best_keys(first, on_sample, sample))
    working: dict[str, Attempt] = {}
    for each in on_whole:
        if each.panel is not None and each.is_sound and len(working) < MOST_OFFERED:
            working.setdefault(each.panel.fingerprint(), each)
    insisting = "This cannot be right, so it is refused unless you set dataset.insist=true."
    cause = str(first.error or f"{nonsense[0]} {insisting}")
    names = [first.notes.table.name] if first.notes.table else []
    shown = next((sheet for sheet in sample if sheet.name in names), sample[0] if sample else None)
    kind = NoReadingsError if isinstance(first.error, NoReadingsError) else LayoutError
    raise kind(refusal(cause, shown, path, given, list(working.values())))


def _accepted(attempt: Attempt, *guesses: str) -> Panel:
    assert attempt.panel is not None
    pass_on(attempt.notices)
    for flaw in attempt.flaws:
        notify(flaw.code, flaw.text, flaw.sensors, flaw.period)
    told = [*guesses, *attempt.notes.guesses, *(flaw.text for flaw in attempt.flaws)]
    return replace(attempt.panel, notes=tuple(told))
