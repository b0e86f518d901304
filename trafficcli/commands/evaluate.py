"""`traffic evaluate`."""

from collections.abc import Sequence

from trafficcli.commands.arguments import Arguments
from trafficcli.commands.config import amend
from trafficcli.commands.outcome import print_outcome
from trafficcli.evaluation.predictor import Predictor
from trafficcli.reporting.terminal import print_facts
from trafficcli.runs.folder import RunFolder, to_yaml
from trafficcli.runs.pipeline import Run
from trafficcli.runs.spec import Spec


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("run", "output"))
    source = RunFolder.open(arguments.required_path("run", "outputs/my-run")).require_finished()
    arguments.allow_only(("dataset", "device", "mlflow", "report"), "the trained run has fixed it.")
    # The machine that trained the run may have had another device, and a trial has no report.
    config = amend(
        source.config | {"device": "auto", "report": True}, arguments, arguments.overrides
    )
    if arguments.print_config:
        print(to_yaml(config), end="")
        return

    spec = Spec.of(config)
    predictor = Predictor.load(source.model)
    predictor.model.to(spec.device)
    panel = predictor.model.layout.align(spec.dataset.load())
    job = Run(spec, panel, spec.dataset.split.periods(panel))
    folder = job.create_folder(arguments.path("output"), "evaluate", source=source.path.name)
    print_facts({"Model": f"{spec.model.name} from {source.path}", **job.facts})
    job.evaluate(predictor, folder)
    print_outcome(folder)
