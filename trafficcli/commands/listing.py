"""`traffic list`."""

from collections.abc import Sequence
from pathlib import Path

from trafficcli._config.composing import choices
from trafficcli._config.overrides import GROUPS
from trafficcli.commands.arguments import Arguments
from trafficcli.errors import UserError, suggest
from trafficcli.reporting.text.terminal import print_facts
from trafficcli.runs.folder import OUTPUTS, RunFolder

TOPICS = {
    **{group if group in ("training", "launcher") else f"{group}s": group for group in GROUPS},
    "runs": None,
}
RECENT_RUNS = 15


def run(words: Sequence[str]) -> None:
    topics = list(TOPICS)
    if words and not words[0].startswith("-"):
        topic, *words = words
        if topic not in TOPICS:
            raise UserError(f"There is no list of '{topic}'. {suggest(topic, TOPICS)}")
        topics = [topic]
    arguments = Arguments.parse(words, ())
    arguments.request.allow_only((), "`traffic list` takes a topic and --config-dir only.")

    for topic in topics:
        if group := TOPICS[topic]:
            configs = choices(group, arguments.config_dir)
            entries = {f"{group}={name}": _description(path) for name, path in configs.items()}
        else:
            records = sorted(OUTPUTS.glob("*/run.json"), key=lambda path: path.stat().st_mtime)
            shown = records[-RECENT_RUNS:] if len(topics) > 1 else records
            entries = {str(path.parent): _status(path.parent) for path in shown}
        print(topic.title())
        print_facts({f"  {name}": text for name, text in entries.items()} or {"  none yet": ""})
        print()


def _description(config: Path) -> str:
    """The config's first comment."""
    lines = config.read_text(encoding="utf-8", errors="replace").splitlines()
    comments = (line[1:].strip() for line in lines if line.startswith("#"))
    return next((comment for comment in comments if not comment.startswith("@")), "")


def _status(path: Path) -> str:
    try:
        record = RunFolder.open(path).record
    except UserError:
        return "unreadable"
    data = f"{record.get('dataset')}{' (simulated)' if record.get('simulated') else ''}"
    return f"{record.get('command')} {record.get('model')} on {data}: {record.get('status')}"
