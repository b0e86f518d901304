"""The codes of the notices that the source can raise."""

import ast
from pathlib import Path

import trafficcli


def notice_codes():
    """The first argument of `notify`, `Notice` and `notes.warn`, also through `partial`."""
    codes = set()
    for path in Path(trafficcli.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(call, ast.Call):
                words = call.args if _name(call.func) == "partial" else [call.func, *call.args]
                raises = len(words) > 1 and _name(words[0]) in ("notify", "Notice", "warn", "Flaw")
                if raises and isinstance(words[1], ast.Constant):
                    codes.add(words[1].value)
    return codes


def _name(node):
    return getattr(node, "attr", None) or getattr(node, "id", None)
