"""The list of commands and their help. It imports nothing heavy, so `--help` is instant."""

from textwrap import dedent, indent

# Each verb's help: a line that sums it up, then examples.
COMMANDS = {
    "train": """Fit a model, calibrate it, score it and write a report
        traffic train model=gru_kf                        # simulated corridor, no download
        traffic train model=akf data=my_export.csv task.target=speed task.horizon=6
        traffic train model=akf dataset=m6 task.horizon=8 output=outputs/my-run
        traffic train model=mlp data=counts.csv task.horizon=24h dataset.holidays=DE-NW refit=true
        traffic train init=outputs/my-run data=grown.csv  # start from a trained run
        traffic train model=uqnet dataset=ngsim jobs=2    # vehicle trajectories
        traffic train resume=outputs/my-run               # go on after an interruption
        traffic train config=outputs/my-run/config.yaml seed=1
        traffic train model=kf --cfg job                  # print every setting, and stop
        traffic train --config-dir my_conf model=mine
        """,
    "evaluate": """Score a trained run again, on its own data or on other data
        traffic evaluate run=outputs/my-run
        traffic evaluate run=outputs/my-run dataset=corridor dataset.seed=1
        traffic evaluate run=outputs/my-run data=next_month.csv
        """,
    "forecast": """Forecast the steps after the last reading, at once or with a trained run
        traffic forecast data=export.csv task.horizon=1h save=next_hour.csv
        traffic forecast data=export.csv task.horizon=1h save=next_hour.html
        traffic forecast run=outputs/my-run data=latest.csv save=next_hour.csv report=next_hour.html
        traffic forecast run=outputs/my-run data=latest.csv save=now.json overwrite=true plot=null
        traffic forecast run=outputs/my-run data=latest.csv dataset.units.speed=mph
        """,
    "inspect": """Show what was understood of your data, and save it tidy
        traffic inspect data=my_export.csv save=tidy.csv plot=picture.png
        traffic inspect data="exports/*.xlsx" dataset.date_order=dmy dataset.missing=[0]
        traffic inspect data=my_export.csv dataset.columns.speed="V (km/h)"
        traffic inspect data=my_export.csv --cfg job      # every option of the reader
        """,
    "download": """Fetch a named data set from its public source
        traffic download dataset=i5
        """,
    "sweep": """Try many settings, and choose on validation
        traffic sweep model=gru_kf model.eta=1000,4000 model.lam=0.5,0.8 jobs=2
        traffic sweep model=gru_kf sweep=lambda dataset=amsterdam_corridor
        traffic sweep model=gru_kf 'model.dropout=interval(0,0.5)' sweep.trials=30
        traffic sweep resume=outputs/my-sweep
        traffic sweep model=gru_kf sweep=eta_omega launcher=slurm jobs=24
        """,
    "compare": """Rank models on the same points, with confidence intervals and tests
        traffic compare models=[akf,gru_kf,gbdt] dataset=m6 seeds=3 jobs=2
        traffic compare runs=[outputs/a,outputs/b]
        traffic compare resume=outputs/my-comparison
        """,
    "backtest": """Train anew as time goes by, and see whether the scores last
        traffic backtest model=akf data=counts.csv task.horizon=24h folds=4 output=outputs/bt
        traffic backtest model=mlp dataset=m6 folds=6 jobs=2
        traffic backtest resume=outputs/bt
        """,
    "predictability": """Estimate the least error that any model could reach, by place and time
        traffic predictability dataset=amsterdam_corridor
        traffic predictability dataset=m6 runs=[outputs/a,outputs/b] jobs=2
        """,
    "list": """Show the models, data sets and runs
        traffic list
        traffic list models
        """,
    "sync": """Bring MLflow up to date with run folders
        traffic sync                                      # every run under outputs/
        traffic sync runs=[outputs/a,outputs/my-sweep] mlflow.experiment=roadworks
        """,
    "ui": """Open the MLflow UI, for this machine only
        traffic ui
        traffic ui port=5001
        """,
}

SETTINGS = """\
Settings are Hydra overrides; --cfg job prints them all.
  model=NAME  dataset=NAME  training=smoke   configs; `traffic list` names them
  data=PATH                                  your own file, folder or glob
  task.target  task.history  task.horizon    what is forecast; steps, or as in 24h
  task.level                                 of the intervals, 0.95 by default
  dataset.split.validation  .test            where each begins: a date or a fraction
  seed  device  output=DIR

Environment:
  TRAFFIC_DATA             the folder of named data sets
  MLFLOW_TRACKING_URI      by default sqlite:///outputs/mlflow.db
  MLFLOW_EXPERIMENT_NAME   by default traffic"""


def overview() -> str:
    summaries = "\n".join(f"  {verb:<16}{_summary(verb)}" for verb in COMMANDS)
    examples = "\n".join(_examples(verb).splitlines()[0] for verb in COMMANDS)
    return (
        "traffic: road traffic forecasts with honest uncertainty\n\n"
        "Usage: traffic COMMAND [key=value ...]      traffic COMMAND --help\n\n"
        f"Commands:\n{summaries}\n\nExamples:\n{examples}\n\n{SETTINGS}"
    )


def usage(verb: str) -> str:
    settings = f"\n\n{SETTINGS}" if "model=" in _examples(verb) else ""
    return f"traffic {verb}: {_summary(verb)}\n\nExamples:\n{_examples(verb)}{settings}"


def _summary(verb: str) -> str:
    return COMMANDS[verb].partition("\n")[0]


def _examples(verb: str) -> str:
    return indent(dedent(COMMANDS[verb].partition("\n")[2]).strip(), "  ")
