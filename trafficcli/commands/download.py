"""`traffic download`."""

from collections.abc import Sequence

from tqdm import tqdm

from trafficcli.commands.arguments import Arguments
from trafficcli.commands.config import compose
from trafficcli.data.datasets.base import DataSource, data_folder
from trafficcli.data.datasets.download import GITHUB, public_sources
from trafficcli.errors import UserError, abridge
from trafficcli.reporting.terminal import print_facts
from trafficcli.settings import build


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("dataset", "mirror"))
    arguments.allow_only((), "`traffic download` takes dataset= and mirror= only.")
    sources, name = public_sources(), str(arguments.required_path("dataset", "i5"))
    folder = name
    if name not in sources:
        config = compose(arguments, [f"dataset={name}"])
        dataset = build(DataSource, config["dataset"], "dataset")  # type: ignore[type-abstract]
        folder = getattr(dataset, "folder", "")
    if folder not in sources:
        raise UserError(
            f"There is nothing to download for {name}. Choose from: {abridge(sources, 30)}."
        )

    source, target = sources[folder], data_folder() / folder
    print_facts(
        {"Owner": source.owner, "Terms": source.terms, "Copy": f"github.com/{source.repository}"}
    )
    files = source.fetch(target, arguments.options.get("mirror", GITHUB))
    fetched = sum(tqdm(files, "Downloading", len(source.files), unit="file", disable=None))
    print(f"{len(source.files)} files ({fetched} new) are in {target}; every sha256 matches.")
