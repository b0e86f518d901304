"""A result in short, for a terminal and for a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jinja2 import Environment, PackageLoader

from trafficcli.exhibits import Table
from trafficcli.reporting.text.terminal import facts_text, printable, table_text

GUESSES = "Guesses, and the keys that overrule them:"


@dataclass(frozen=True)
class Summary:
    """cautions: reasons not to trust the result. guesses: what the reader had to assume."""

    tables: Sequence[Table] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    cautions: Sequence[str] = ()
    guesses: Sequence[str] = ()

    def as_text(self) -> str:
        parts = [
            *map(table_text, self.tables),
            *(f"Caution: {caution}" for caution in self.cautions),
        ]
        return "\n".join(filter(None, [*parts, self.facts_and_guesses()])).strip()

    def facts_and_guesses(self) -> str:
        lines = [facts_text(self.facts)] if self.facts else []
        if self.guesses:
            lines += ["", GUESSES, *(f"  {printable(guess)}" for guess in self.guesses)]
        return "\n".join(lines)

    def as_html(self) -> str:
        templates = Environment(
            loader=PackageLoader("trafficcli.reporting", "web"), autoescape=True
        )
        return templates.get_template("summary.html").render(summary=self, heading=GUESSES)
