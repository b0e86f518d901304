"""Fetching the named data sets from their public copies on GitHub."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from urllib.parse import quote

import pooch
import requests

from trafficcli.errors import UserError

GITHUB = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class PublicSource:
    """files: by local name, the path in the repository and the sha256."""

    owner: str
    terms: str
    repository: str
    commit: str
    files: dict[str, tuple[str, str]]

    def fetch(self, folder: Path, host: str = GITHUB) -> Iterator[bool]:
        """Download each file that is absent; yields whether it was. A bad download is not kept."""
        pooch.get_logger().setLevel("WARNING")
        for name, (path, digest) in self.files.items():
            file = folder / name
            if file.exists():
                if pooch.file_hash(str(file)) != digest:
                    raise UserError(
                        f"{file} differs from the published file. Move it away to fetch anew."
                    )
                yield False
                continue
            url = f"{host.rstrip('/')}/{self.repository}/{self.commit}/{quote(path)}"
            try:
                pooch.retrieve(url, f"sha256:{digest}", file.name, file.parent)
            except requests.RequestException as error:
                raise UserError(
                    f"{url} cannot be fetched ({type(error).__name__}). Check the network or "
                    "give mirror=URL, then run this again; finished files are kept."
                ) from None
            except ValueError:
                raise UserError(
                    f"What came from {url} has the wrong sha256, and was discarded. Try again."
                ) from None
            yield True


def public_sources() -> dict[str, PublicSource]:
    """By the data set's folder."""
    listed = json.loads(resources.files(__package__).joinpath("sources.json").read_bytes())
    return {folder: PublicSource(**source) for folder, source in listed.items()}
