"""Graphs from edge lists, distance lists, matrices and DCRNN's pickle, joined by sensor id."""

import codecs
import io
import logging
import pickle
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from trafficcli.arrays import Array
from trafficcli.data.graph import Graph, closeness
from trafficcli.data.panel import Panel
from trafficcli.data.readers.containers import check_size
from trafficcli.data.readers.delimited import as_utf8, read_delimited, read_rows
from trafficcli.data.readers.numbers import NumberParser, looks_numeric
from trafficcli.data.readers.options import NoReadingsError, Notes
from trafficcli.data.readers.places import locate, read_places
from trafficcli.data.readers.sources import Source, unpack
from trafficcli.data.readers.vocabulary import matches
from trafficcli.errors import UserError, abridge

log = logging.getLogger(__name__)

FROM = r"from( \w+)?|source|src|origin( id)?|start|upstream|u"
TO = r"to( \w+)?|target|dst|destination( id)?|end|downstream|v"
LENGTH, WEIGHT = r"(cost|dist|distance|length)( \w+)?", r"(link )?weight|w"
# A distance list with more edges a sensor than this lists far pairs too, and is thinned as DCRNN's.
SPARSE_DEGREE, LEAST_WEIGHT = 6, 0.1


@dataclass(frozen=True)
class NamedGraph:
    """ids: of the graph's nodes; None for a matrix that does not say whose rows it has."""

    ids: Sequence[str] | None
    graph: Graph
    size: int


def attach_graph(panel: Panel, path: str, ids_path: str | None) -> Panel:
    """The panel with the graph in the file, or with that which follows from the places in it."""
    content = read_graph_file(path)
    if isinstance(content, pd.DataFrame):
        _check_ids(path, list(content.index), panel)
        return locate(panel, content)
    ids = content.ids
    if ids_path:
        ids = read_ids(ids_path)
        if len(ids) != content.size:
            raise UserError(f"{ids_path} has {len(ids)} ids, but {path} has {content.size} rows.")
    elif ids is None:
        ids = [str(row) for row in range(content.size)]
        if not set(panel.sensors) <= set(ids):
            raise UserError(
                f"The matrix in {path} has no sensor ids. Add them as its first row, or set "
                "dataset.graph_ids to a file that lists them in the matrix's order."
            )
    _check_ids(path, ids, panel)
    number = {sensor: index for index, sensor in enumerate(ids)}
    kept = [number.get(sensor, -1 - k) for k, sensor in enumerate(panel.sensors)]
    return replace(panel, graph=content.graph.among(kept))


def read_graph_file(path: str) -> NamedGraph | pd.DataFrame:
    source = _source(path)
    if source.read(1) == b"\x80" or source.name.endswith((".pkl", ".pickle")):
        return _from_pickle(source)
    rows = _rows(source)
    if found := _from_matrix(rows, source.name):
        return found
    with suppress(NoReadingsError):
        if len(places := read_places(read_delimited(as_utf8(source, None, Notes()), Notes()))):
            return places
    return _from_edges(rows, source.name)


def read_ids(path: str) -> list[str]:
    """Ids in the first row of a file, or one on each line."""
    rows = _rows(_source(path))
    return rows[0] if len(rows[0]) > 1 else [row[0] for row in rows]


def _source(path: str) -> Source:
    file = Path(path).expanduser()
    if not file.is_file():
        raise UserError(f"There is no graph file at {path}. Check the path.")
    return next(unpack(file))


def _rows(source: Source) -> list[list[str]]:
    rows = [[cell.strip() for cell in row] for row in read_rows(as_utf8(source, None, Notes()))]
    if rows := [row for row in rows if any(row)]:
        return rows
    raise NoReadingsError(f"{source.name} is empty. Export it again.")


def _check_ids(path: str, ids: Sequence[str], panel: Panel) -> None:
    known = set(ids)
    absent = [sensor for sensor in panel.sensors if sensor not in known]
    if len(absent) == len(panel.sensors):
        raise UserError(
            f"{path} shares no sensor id with the data: it has {abridge(ids, 4)}, and the data has "
            f"{abridge(panel.sensors, 4)}. Use the same ids in both."
        )
    if absent:
        log.warning("%s does not mention %s; they have no neighbours.", path, abridge(absent))


def _numbers(cells: Any, name: str) -> Array:
    """Weights or distances in the shape of `cells`. Blank and infinite ones are NaN: no edge."""
    grid = np.array(cells, dtype=str)
    column = pa.chunked_array([grid.ravel().tolist()], pa.string())
    parser = NumberParser(grid.ravel()[:999].tolist(), ",", None, ["inf"], lambda _: name, Notes())
    numbers = parser.parse(column, "weight", "the graph", np.ones(grid.size, bool))
    if (numbers < 0).any():
        raise UserError(f"{name} has negative weights or distances. Check the file.")
    return numbers.reshape(grid.shape)


def _from_matrix(rows: list[list[str]], name: str) -> NamedGraph | None:
    width = len(rows[-1])
    if any(len(row) != width for row in rows) or len(rows) - width not in (0, 1) or width < 2:
        return None
    if any(matches(FROM, cell) for cell in rows[0]):
        return None
    down = [row[0] for row in rows[1:]]
    if (
        len(set(down)) == len(down)
        and sorted(down) == sorted(rows[0][1:])
        and not looks_numeric(rows[0][0])
    ):
        ids, order = down, [rows[0].index(sensor, 1) for sensor in down]
        return _weighted(ids, _numbers([[row[k] for k in order] for row in rows[1:]], name), name)
    body = rows[len(rows) - width :]
    # With so few columns it may be a short edge list, unless the diagonal is that of a matrix.
    diagonal = {row[k] for k, row in enumerate(body)}
    if width <= 3 and not (len(diagonal) == 1 and diagonal <= {"0", "1", "0.0", "1.0"}):
        return None
    return _weighted(rows[0] if len(rows) > width else None, _numbers(body, name), name)


def _weighted(ids: Sequence[str] | None, matrix: Array, name: str) -> NamedGraph:
    matrix = np.nan_to_num(matrix, posinf=0)
    source, target = np.nonzero(matrix)
    graph = _thinned(source, target, matrix[source, target], matrix.max() > 1, len(matrix), name)
    return NamedGraph(ids, graph, len(matrix))


def _from_edges(rows: list[list[str]], name: str) -> NamedGraph:
    def column(pattern: str, header: list[str]) -> int | None:
        return next((k for k, cell in enumerate(header) if matches(pattern, cell)), None)

    headed = [
        k for k, row in enumerate(rows[:20]) if None not in (column(FROM, row), column(TO, row))
    ]
    header = rows[headed[0]] if headed else ["from", "to", "value"][: len(rows[0])]
    body = rows[headed[0] + 1 :] if headed else rows
    if len(rows) < 2 or not body or len(header) < 2 or any(len(row) != len(header) for row in body):
        raise NoReadingsError(
            f"{name} is not a graph. Give rows of from,to[,distance], a square matrix, "
            "or sensors with their postmiles or coordinates."
        )
    ends = [row[column(end, header) or 0] for row in body for end in (FROM, TO)]
    codes, ids = pd.factorize(np.array(ends, dtype=object))
    given = column(f"{LENGTH}|{WEIGHT}|value", header)
    values = np.ones(len(body)) if given is None else _numbers([row[given] for row in body], name)
    lengths = given is not None and (
        matches(LENGTH, header[given]) or (not headed and bool((values > 1).any()))
    )
    known = ~np.isnan(values)
    graph = _thinned(codes[::2][known], codes[1::2][known], values[known], lengths, len(ids), name)
    return NamedGraph(list(ids), graph, len(ids))


def _thinned(
    source: Array, target: Array, values: Array, lengths: bool, size: int, name: str
) -> Graph:
    if not lengths:
        return Graph(source[values > 0], target[values > 0], values[values > 0], name)
    if len(values) <= SPARSE_DEGREE * size:
        return Graph(source, target, closeness(values), f"distances in {name}")
    weights = np.exp(-np.square(values / (values.std() or 1)))
    kept = weights >= LEAST_WEIGHT
    return Graph(source[kept], target[kept], weights[kept], f"distances in {name}")


class _StoredArray:
    """Stands in for NumPy while unpickling, so that no constructor of NumPy's is ever called."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments, self.state = arguments, ()

    def __setstate__(self, state: tuple) -> None:
        self.state = state

    def array(self) -> Array:
        if self.state:
            _, shape, kind, fortran, data = self.state
        else:
            data, kind, shape, fortran = *self.arguments[:3], self.arguments[3] == "F"
        dtype = np.dtype(str(kind.arguments[0])).newbyteorder(">" if kind.state[1] == ">" else "<")
        if dtype.kind not in "fiub":
            raise pickle.UnpicklingError("it holds an array of objects")
        raw = data.encode("latin-1") if isinstance(data, str) else data
        return np.frombuffer(raw, dtype).reshape(shape, order="F" if fortran else "C")


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in (
            "_reconstruct",
            "_frombuffer",
            "ndarray",
            "dtype",
        ):
            return _StoredArray
        if (module, name) == ("_codecs", "encode"):
            return lambda text, _: codecs.encode(text, "latin-1")
        raise pickle.UnpicklingError(f"it would call {module}.{name}")


def _from_pickle(source: Source) -> NamedGraph:
    """DCRNN's [ids, id to index, matrix]."""
    try:
        content = _ArraysOnly(io.BytesIO(source.read()), encoding="latin-1").load()
        ids, _, stored = (None, None, content) if isinstance(content, _StoredArray) else content
        matrix = stored.array().astype(float)
        if matrix.shape != (len(ids or matrix),) * 2:
            raise ValueError("its matrix does not match its ids")
    except Exception as error:
        raise UserError(
            f"{source.name} is not a pickle of ids and a matrix alone ({error}). Nothing in it was "
            "run. Export the graph as CSV."
        ) from None
    check_size(source.name, matrix.size)
    return _weighted(ids and [str(sensor) for sensor in ids], matrix, source.name)
