"""Sources of recordings, and their division into training, validation and test cases."""

import hashlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from trafficcli.data.datasets.base import DataSource, Published
from trafficcli.data.readers.files.sources import expand
from trafficcli.data.trajectories.cases import Cases, whole_cases
from trafficcli.data.trajectories.commonroad import read_commonroad
from trafficcli.data.trajectories.interaction import Origin, find_lanes, read_tracks
from trafficcli.data.trajectories.junction import simulate_junction
from trafficcli.data.trajectories.lanelet2 import read_lanelet2
from trafficcli.data.trajectories.recording import HISTORY, Recording
from trafficcli.errors import UserError, suggest
from trafficcli.settings import Share


@dataclass(frozen=True)
class TrackData:
    """What a trajectory model learns from."""

    train: Cases
    validation: Cases
    simulated: bool = False


class TrackSet(DataSource):
    """Recordings of vehicles. `test` is chosen in the same way as `validation`."""

    kind: Literal["trajectories"] = "trajectories"
    validation: Share | list[str] = 0.15
    """Patterns of recordings' names, or the share of each site's that comes last."""
    test: Share | list[str] = 0.15
    unseen_sites: list[str] = Field(default_factory=list)
    """Sites whose recordings are all kept for the test."""
    cut_seconds: Annotated[float, Field(ge=4)] | None = None
    """First cut recordings into parts this long."""
    training_stride: PositiveInt = 2
    """Steps of 0.1 s between one vehicle's training cases."""

    holds = "trajectories"
    unused_sections = ("task", "calibration", "predictability")
    simulated: ClassVar[bool] = False

    @abstractmethod
    def read(self) -> list[Recording]: ...

    def load(self) -> list[Recording]:
        if self.cut_seconds is None:
            return self.read()
        return [part for whole in self.read() for part in whole.parts(self.cut_seconds)]

    def divide(self, recordings: Sequence[Recording]) -> dict[str, list[Recording]]:
        """By whole recordings, since the cases of one overlap. Unseen sites are all test."""
        sites = sorted({recording.site for recording in recordings})
        for site in set(self.unseen_sites).difference(sites):
            raise UserError(f"dataset.unseen_sites: there is no '{site}'. {suggest(site, sites)}")
        rest = [r for r in recordings if r.site not in self.unseen_sites]
        parts = {}
        for name, rule in (("test", self.test), ("validation", self.validation)):
            parts[name] = _chosen(rest, rule)
            taken = set(parts[name])
            rest = [recording for recording in rest if recording not in taken]
        unseen = [r for r in recordings if r.site in self.unseen_sites]
        return {"train": rest, "validation": parts["validation"], "test": parts["test"] + unseen}

    def cases(self, recordings: Sequence[Recording], part: str) -> Cases:
        """Scored cases are a second apart; training takes more."""
        stride = self.training_stride if part == "train" else HISTORY
        if found := [batch for recording in recordings for batch in whole_cases(recording, stride)]:
            return Cases.join(found)
        raise UserError(
            f"The {part} part has {len(recordings)} recordings, and no vehicle in them is tracked "
            "for 4 s. Change dataset.validation or dataset.test, give more recordings, or divide "
            "a long one with dataset.cut_seconds=60."
        )


class TrackFiles(TrackSet):
    """CommonRoad `.xml`, or INTERACTION `.csv` with a Lanelet2 map: a file, folder or glob."""

    path: str | None = None
    map: str | None = None
    """A Lanelet2 file; null looks for one near the tracks."""
    origin: Origin | None = None
    """[latitude, longitude] of (0, 0); null is meta_data.csv's, or else INTERACTION's."""

    def read(self) -> list[Recording]:
        if self.path is None:
            raise UserError("This data set needs the tracks. Give data=PATH.")
        return self.read_from(self.path)

    def read_from(self, path: str | Path) -> list[Recording]:
        named = [Path(path)] if Path(path).exists() else expand(str(path))
        files = [f for p in named for f in (_inside(p) if p.is_dir() else [p])]
        if not files:
            raise UserError(f"There is no .csv or .xml file of tracks at {path}. Check the path.")
        read_map, recordings = cache(read_lanelet2), []
        for file in files:
            if file.suffix.lower() == ".xml":
                recordings.append(read_commonroad(file))
            else:
                given = Path(self.map) if self.map else None
                recordings += read_tracks(file, find_lanes(file, given, self.origin, read_map))
        return recordings


class Ngsim(Published, TrackSet):
    """Clips of two urban arterials and a motorway in the USA."""

    folder = "ngsim"
    name: str = "ngsim"

    def read(self) -> list[Recording]:
        return TrackFiles().read_from(self.find("*.xml").parent)


class TafBw(Published, TrackSet):
    """Two junctions in Karlsruhe."""

    folder = "taf_bw"
    name: str = "taf_bw"

    def read(self) -> list[Recording]:
        return TrackFiles().read_from(self.find("recorded_trackfiles"))


class Interaction(Published, TrackSet):
    """The INTERACTION challenge's `train`, `val` and `maps` folders."""

    folder = "interaction"
    downloadable = False
    name: str = "interaction"

    def read(self) -> list[Recording]:
        return [r for part in ("train", "val") for r in TrackFiles().read_from(self.find(part))]


class Junction(TrackSet):
    name: str = "junction"
    recordings: PositiveInt = 24
    seconds: float = Field(60, ge=5, le=3600)
    seed: NonNegativeInt = 0

    simulated = True

    def read(self) -> list[Recording]:
        return simulate_junction(self.recordings, self.seconds, self.seed)


def fingerprint(recordings: Sequence[Recording]) -> str:
    digest = hashlib.sha256()
    for recording in recordings:
        digest.update(recording.name.encode())
        digest.update(recording.positions.round(4).tobytes())
        digest.update(recording.lanes.centres.round(2).tobytes())
    return digest.hexdigest()


def _chosen(recordings: list[Recording], rule: float | list[str]) -> list[Recording]:
    if isinstance(rule, list):
        return [r for r in recordings if any(fnmatchcase(r.name, pattern) for pattern in rule)]
    by_site: dict[str, list[Recording]] = {}
    for recording in recordings:
        by_site.setdefault(recording.site, []).append(recording)
    # Where a site has too few recordings to give to every part, the sites are pooled.
    enough = all(len(at_site) > 2 for at_site in by_site.values())
    groups = by_site.values() if enough else [recordings]
    return [r for group in groups for r in group[len(group) - int(np.ceil(rule * len(group))) :]]


def _inside(folder: Path) -> list[Path]:
    files = (file for file in folder.rglob("*") if file.suffix.lower() in (".csv", ".xml"))
    return sorted(f for f in files if not f.name.startswith(("meta_data", "pedestrian_", ".")))
