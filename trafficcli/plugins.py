"""Finding the class that a config names. A run folder cannot choose what is imported."""

import importlib
import itertools
import os
import sys
from typing import Any

from trafficcli.errors import UserError

PLUGINS = "TRAFFIC_PLUGINS"

# Classes that were handed over as objects, since one from a notebook has no module to import.
_offered: dict[str, type] = {}


def trust(source: str | type) -> str:
    """Let runs use a class of your own, or any class of a module, and return its name.

    A run that was trained with your class only names it. Call this before you open that run in
    another process, as in `trafficcli.trust(MyNetwork)` or `trafficcli.trust("my_models")`.
    """
    if isinstance(source, type):
        # A class that is defined again gets a number, so that earlier runs keep their own.
        plain = f"{source.__module__}.{source.__name__}"
        names = itertools.chain([plain], (f"{plain}@{number}" for number in itertools.count(2)))
        name = next(
            candidate for candidate in names if _offered.setdefault(candidate, source) is source
        )
    else:
        name = source
    # Through the environment, so that workers trust it too.
    if (package := name.partition(".")[0]) not in _trusted():
        os.environ[PLUGINS] = ",".join(filter(None, [os.environ.get(PLUGINS), package]))
    return name


def find_class(target: str, base: type, key: str, trust_imported: bool = False) -> Any:
    """The subclass of `base` with the dotted name `target`, which the config has under `key`.

    trust_imported: accept any module that is loaded already. That is safe only where making a
        `base` from a stranger's arguments can do no harm.
    """
    module, _, name = target.partition("@")[0].rpartition(".")
    package = module.partition(".")[0]
    if module and package not in _trusted() and not (trust_imported and module in sys.modules):
        raise UserError(
            f"This {key.partition('.')[0]} needs the Python module '{module}'. If you trust it, "
            f"install it and set {PLUGINS}={package}, or call trafficcli.trust('{package}')."
        )
    try:
        kind = _offered.get(target) or getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        advice = (
            f"It was defined in a notebook or script: define {name} there again and use jobs=1, "
            "or move it to a module and train anew."
            if module == "__main__"
            else "Check the name, and that the module is installed or on PYTHONPATH."
        )
        raise UserError(f"{key}={target} cannot be imported ({error}). {advice}") from None
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise UserError(f"{key}={target} must be a subclass of {base.__name__}.")
    return kind


def is_trusted(target: str) -> bool:
    return target.partition(".")[0] in _trusted()


def _trusted() -> set[str]:
    named = (name.strip() for name in os.environ.get(PLUGINS, "").split(","))
    return {"trafficcli", "__main__", *named}
