"""`traffic download`."""

from collections.abc import Sequence

from tqdm import tqdm

from trafficcli._config.composing import NO_MODEL, compose, data_source
from trafficcli.commands.arguments import Arguments
from trafficcli.data.datasets.base import data_folder
from trafficcli.data.datasets.download import GITHUB, public_sources
from trafficcli.errors import UserError, abridge
from trafficcli.reporting.text.terminal import print_facts


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("dataset", "mirror"))
    arguments.request.allow_only((), "`traffic download` takes dataset= and mirror= only.")
    sources, name = public_sources(), str(arguments.required_path("dataset", "i5"))
    folder = name
    if name not in sources:
        dataset = data_source(compose(arguments.request, [f"dataset={name}", NO_MODEL]))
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
