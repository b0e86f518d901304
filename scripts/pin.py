"""Rewrite constraints.txt from the environment in which the tests have just passed."""

from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def installed_requirements(name: str, extras: set[str], found: dict[str, str]) -> dict[str, str]:
    for requirement in map(Requirement, metadata.requires(name) or []):
        marker, key = requirement.marker, canonicalize_name(requirement.name)
        needed = not marker or any(marker.evaluate({"extra": extra}) for extra in {"", *extras})
        if needed and key not in found:
            # A local label such as +cpu names one build, not the release.
            found[key] = metadata.version(key).partition("+")[0]
            installed_requirements(key, requirement.extras, found)
    return found


if __name__ == "__main__":
    pins = installed_requirements("trafficcli", {"dev"}, {})
    lines = ["# The tested set, on Python 3.11. Written by scripts/pin.py."]
    lines += [f"{name}=={version}" for name, version in sorted(pins.items())]
    (Path(__file__).parents[1] / "constraints.txt").write_text("\n".join(lines) + "\n")
