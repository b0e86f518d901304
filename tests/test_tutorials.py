"""The tutorials, followed as they are written, but with less training and drawing."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs/tutorials"
BLOCK = re.compile(
    r"(?:Save\s+this\s+as\s+`([^`]+)`[^`]*)?^```(\w+)\n(.*?)^```", re.S | re.M | re.I
)
SHORTER = {
    "train": ["training=smoke", "report=false"],
    "evaluate": ["report=false"],
    "sweep": ["training=smoke", "mlflow.enabled=false"],
    "compare": ["training=smoke", "mlflow.enabled=false", "seeds=1"],
}


@pytest.fixture
def follow(traffic, monkeypatch):
    """Save a page's files and run its `bash` blocks, and return all that they printed."""
    shutil.copytree(TUTORIALS, "docs/tutorials")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(line):
        match shlex.split(line):
            case ["cd", folder]:
                monkeypatch.chdir(folder)
            case ["export", "PYTHONPATH=."]:
                monkeypatch.syspath_prepend(Path.cwd())
            case ["traffic", command, *words]:  # In this process, which saves seconds each.
                shorter = [word for word in SHORTER.get(command, []) if word not in words]
                return traffic(command, *words, *shorter)
            case _:
                return subprocess.check_output(line, shell=True, text=True)
        return ""

    def page(name):
        printed = []
        for file, language, text in BLOCK.findall((TUTORIALS / name).read_text("utf-8")):
            if file:
                Path(file).write_text(text, "utf-8")
            elif language == "bash":
                printed += map(run, text.replace("\\\n", "").splitlines())
        return "".join(printed)

    return page


def test_the_analyst_gets_a_holiday_without_a_rush_hour_and_then_a_working_day(follow):
    printed = follow("analyst.md")

    assert "Mill Lane-E reads zero" in printed
    holiday = pd.read_csv("tomorrow.csv", index_col=["sensor", "time"])["median"]
    (nightly,) = Path("forecasts").glob("*.csv")
    working = pd.read_csv(nightly, index_col=["sensor", "time"])["median"]
    assert len(holiday) == len(working) == 4 * 24
    # The simulated means are about 190 and 1,100.
    assert holiday["Harbour Road-N", "2024-05-06 08:00:00"] < 600
    assert working["Harbour Road-N", "2024-05-07 08:00:00"] > 900


def test_the_researcher_gets_a_table_with_the_network_and_its_ablation(follow):
    printed = follow("researcher.md")

    assert r"\toprule" in printed
    assert len(pd.read_csv("outputs/widths/trials.csv")) == 2
    errors = pd.read_csv("outputs/paper/leaderboard.csv", index_col="model")["mae"]
    assert errors["LookAhead"] != errors["LookAhead without neighbour"]


def test_the_notebook_ends_with_the_table():
    notebook = nbformat.read(TUTORIALS / "researcher.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    code[0].source += '\nSETTINGS, SEEDS = {"training": "smoke", "mlflow.enabled": False}, 1'

    NotebookClient(notebook).execute()

    table = "".join(output.text for output in code[-1].outputs)
    assert r"\toprule" in table
    assert "LookAhead without neighbour" in table
