"""Graphs from edge lists, distance lists, matrices and DCRNN's pickle, joined by sensor id."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.ids import are_column_numbers, find_ids, id_key
from trafficcli.data.network.graph import Graph, closeness
from trafficcli.data.panel import Panel
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.assemble.places import locate, read_places
from trafficcli.data.readers.cells.coded import tidy
from trafficcli.data.readers.cells.numbers import is_blank, looks_numeric
from trafficcli.data.readers.files.containers import is_pickle, read_sheets
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError, ReadOptions
from trafficcli.data.readers.side_files.graph_pickles import read_pickled_graph
from trafficcli.data.readers.side_files.lists import Listing, source_at
from trafficcli.errors import UserError, abridge

_END = rf"( ?({names.PLACES}|{names.ID_WORDS}))*"
FROM = rf"from( \w+)*|(source|src|origin|start|upstream|von|van|de|desde){_END}|u"
TO = rf"to( \w+)*|(target|dst|dest|destination|end|downstream|nach|naar|vers|hasta){_END}|v"
LENGTH = (
    r"(\w+ )?(cost|dist|distance|distancia|length|entfernung|afstand|lange|travel time)( \w+){0,2}"
    r"|km|m|mi|miles?|(kilo)?met(er|re)s|feet|ft|minutes|seconds"
)
WEIGHT = r"(\w+ )?(weights?|gewicht|poids|peso|similarity|correlation|strength)( \w+)?|w"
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
    notes = Notes()
    content = read_graph_file(path, notes)
    given = read_ids(ids_path) if ids_path else None
    is_named = isinstance(content, pd.DataFrame) or content.ids is not None
    if given and is_named and are_column_numbers(panel.sensors):
        panel, given = _with_column_ids(panel, given, str(ids_path)), None

    if isinstance(content, pd.DataFrame):
        _nodes(path, list(content.index), panel, notes)
        panel = locate(panel, content)
    else:
        if given and len(given) != content.size:
            raise UserError(f"{ids_path} has {len(given)} ids, but {path} has {content.size} rows.")
        nodes = _nodes(
            path, given or content.ids or _row_numbers(path, content, panel), panel, notes
        )
        kept = [node if node >= 0 else -1 - k for k, node in enumerate(nodes)]
        panel = replace(panel, graph=(graph := content.graph.among(kept)))
        if len(panel.sensors) > 1 and not len(graph.source):
            notes.warn(
                "graph_without_edges",
                f"No edge in {path} joins two sensors of the data. Check its columns.",
            )
    return replace(panel, notes=(*panel.notes, *notes.guesses))


def read_graph_file(path: str, notes: Notes | None = None) -> NamedGraph | pd.DataFrame:
    source, notes = source_at(path, "graph"), notes or Notes()
    if is_pickle(source):
        return _weighted(*read_pickled_graph(source), source.name, notes)
    listing = Listing.read(source, notes)
    if edges := listing.under([FROM, TO]):
        return _from_edges(edges, notes)
    if found := _from_matrix(listing.body(0), notes):
        return found
    with suppress(NoReadingsError):
        for sheet in read_sheets(source, ReadOptions(), Notes()):
            if len(places := read_places(sheet)):
                return places
    return _from_edges(_with_any_header(listing.body(0)), notes)


def read_ids(path: str) -> list[str]:
    """Ids in the first row of a file, or one on each line."""
    listing = Listing.read(source_at(path, "id"), Notes())
    is_text = listing.delimiter == " " and len(listing.rows) > 1
    # Lines with spaces in them are names, not cells.
    rows = [[" ".join(row)] for row in listing.rows] if is_text else listing.rows
    headed = replace(listing, rows=rows).under(["|".join(names.SENSOR_NAMES)])
    if headed and headed.rows and (column := headed.find("|".join(names.SENSOR_NAMES))) is not None:
        return headed.labels(column)
    widest = max(rows[:30], key=lambda row: sum(map(bool, row)))
    return list(map(tidy, widest if sum(map(bool, widest)) > 1 else (row[0] for row in rows)))


def _with_column_ids(panel: Panel, ids: list[str], path: str) -> Panel:
    if len(set(ids)) != len(ids) or len(ids) != len(panel.sensors):
        raise UserError(
            f"{path} has {len(set(ids))} different ids, but the data has {len(panel.sensors)} "
            "columns. List one for each, in the columns' order."
        )
    return replace(panel, sensors=tuple(ids), reading=replace(panel.reading, column_ids=ids))


def _row_numbers(path: str, content: NamedGraph, panel: Panel) -> list[str]:
    ids = [str(row) for row in range(content.size)]
    if not set(panel.sensors) <= set(ids):
        raise UserError(
            f"The matrix in {path} has no sensor ids. Add them as its first row, or set "
            "dataset.graph_ids to a file that lists them in the matrix's order."
        )
    return ids


def _nodes(path: str, ids: Sequence[str], panel: Panel, notes: Notes) -> list[int]:
    """Each sensor's place among the graph's ids, or −1."""
    nodes = find_ids(panel.sensors, ids)
    absent = [sensor for sensor, node in zip(panel.sensors, nodes, strict=True) if node < 0]
    if len(absent) == len(panel.sensors):
        raise UserError(
            f"{path} shares no sensor id with the data: it has {abridge(ids, 4)}, and the data has "
            f"{abridge(panel.sensors, 4)}. Use the same ids in both."
        )
    if absent:
        notes.warn(
            "not_in_graph",
            f"{path} does not mention {abridge(absent)}; they have no neighbours.",
            absent,
        )
    if unknown := [ids[node] for node in sorted(set(range(len(ids))) - set(nodes))]:
        notes.guess(f"The graph's {abridge(unknown, 4)} are not in the data, and were left out.")
    return nodes


def _numbers(listing: Listing, columns: Sequence[int], large: bool, notes: Notes) -> Array:
    """Weights or distances. Blank and infinite ones are NaN: no edge."""
    numbers = listing.numbers(columns, notes, large)
    if (numbers < 0).any():
        raise UserError(f"{listing.name} has negative weights or distances. Check the file.")
    return numbers


def _from_matrix(listing: Listing, notes: Notes) -> NamedGraph | None:
    """A square of numbers, under and beside ids if it has any. Titles may stand above it."""
    width = max(map(len, listing.rows), default=0)
    if width < 2 or len(listing.rows) < width:
        return None
    # A header may lack the cell over the ids.
    top = list(map(tidy, listing.rows[-width]))
    across, down = list(map(id_key, top[1 - width :])), listing.labels(0)[1 - width :]
    is_corner = len(top) < width or not looks_numeric(top[0])
    if is_corner and sorted(across) == sorted(set(map(id_key, down))):
        columns = [across.index(id_key(sensor)) + 1 for sensor in down]
        matrix = _numbers(listing.body(len(listing.rows) - width + 1), columns, False, notes)
        return _weighted(down, matrix, listing.name, notes)

    unpaired = [sensor for sensor in down if id_key(sensor) not in across]
    if is_corner and width > 3 and 0 < len(unpaired) < len(down) / 2:
        raise UserError(
            f"The matrix in {listing.name} has a row for {abridge(unpaired)}, but no column. "
            "Use the same ids across and down."
        )

    body = listing.body(len(listing.rows) - width)
    cells = (cell for row in body.rows[:3] for cell in row)
    if len(listing.rows) > width + 1 or not all(
        looks_numeric(c) or is_blank(c) or c == "inf" for c in cells
    ):
        return None
    matrix = _numbers(body, range(width), False, notes)
    # With so few columns it may be a short edge list, unless the diagonal is that of a matrix.
    if width <= 3 and set(np.diag(matrix)) not in ({0}, {1}):
        return None
    first = list(map(tidy, listing.rows[0]))
    has_ids = len(listing.rows) > width and sum(map(bool, first)) == width
    return _weighted(first if has_ids else None, matrix, listing.name, notes)


def _weighted(ids: Sequence[str] | None, matrix: Array, name: str, notes: Notes) -> NamedGraph:
    matrix = np.nan_to_num(matrix, posinf=0)
    source, target = np.nonzero(matrix)
    values = matrix[source, target]
    graph = _thinned(source, target, values, _are_lengths(values, name, notes), len(matrix), name)
    return NamedGraph(ids, graph, len(matrix))


def _are_lengths(values: Array, name: str, notes: Notes) -> bool:
    """For numbers that have no name."""
    lengths = bool((values > 1).any())
    if len(np.unique(values)) > 1:
        taken = "distances, as some exceed 1" if lengths else "weights, as none exceeds 1"
        notes.guess(
            f"The numbers in {name} are taken to be {taken}. In a list of edges, a header "
            "from,to,distance or from,to,weight says which."
        )
    return lengths


def _with_any_header(listing: Listing) -> Listing:
    """Edges under a header of unknown words, or under none."""
    values = [row[2] for row in listing.rows[:2] if len(row) == 3 and not is_blank(row[2])]
    if list(map(looks_numeric, values)) == [False, True]:
        return listing.body(1, ["from", "to", values[0]])
    return listing


def _from_edges(listing: Listing, notes: Notes) -> NamedGraph:
    name, widths = listing.name, set(map(len, listing.rows))
    if not listing.rows or not (listing.header or (widths <= {2, 3} and len(listing.rows) > 1)):
        raise NoReadingsError(
            f"{name} is not a graph. Give rows of from,to[,distance], a square matrix, "
            "or sensors with their postmiles or coordinates."
        )
    start, end = listing.find(FROM) or 0, listing.find(TO)
    ends = (start, 1 if end is None else end)
    spelled = np.array(list(map(listing.labels, ends)), dtype=object).T
    if not spelled.all():
        line = listing.lines[int(np.argmin(spelled.astype(bool).all(axis=1)))]
        raise UserError(
            f"{name}, line {line} lacks one end of its edge. Fill it, or delete the row."
        )
    codes = pd.factorize(np.array(list(map(id_key, spelled.ravel())), dtype=object))[0]
    ids = spelled.ravel()[np.unique(codes, return_index=True)[1]].tolist()
    if len(set(spelled.ravel())) > len(ids):
        notes.warn(
            "ids_merged", f"In {name}, ids that differ only by case, spaces or .0 are one sensor."
        )

    values, lengths = _edge_values(listing, ends, notes)
    known = ~np.isnan(values)
    graph = _thinned(codes[::2][known], codes[1::2][known], values[known], lengths, len(ids), name)
    return NamedGraph(ids, graph, len(ids))


def _edge_values(listing: Listing, ends: tuple[int, int], notes: Notes) -> tuple[Array, bool]:
    """A number for each edge, and whether they are distances."""
    for pattern in (WEIGHT, LENGTH):
        if (column := listing.find(pattern)) is not None:
            return _numbers(listing, [column], pattern == LENGTH, notes)[:, 0], pattern == LENGTH
    others = [
        k
        for k in range(max(map(len, listing.rows)))
        if k not in ends and any(map(looks_numeric, listing.labels(k)[:20]))
    ]
    if listing.header:
        others = [
            k for k in others if not names.matches(f"|{names.BOOKKEEPING_NAMES}", listing.header[k])
        ]
    if len(others) == 1:
        values = _numbers(listing, others, False, notes)[:, 0]
        return values, _are_lengths(values[~np.isnan(values)], listing.name, notes)
    if others:
        told = abridge(listing.header[k] for k in others)
        notes.warn(
            "edges_unweighted",
            f"In {listing.name}, none of {told} is called distance or weight, so all edges "
            "count alike.",
        )
    return np.ones(len(listing.rows)), False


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
