"""DCRNN's pickled graph, from which only ids and numbers are taken. Nothing in it is run."""

import codecs
import io
import pickle
from typing import Any

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.readers.files.sources import Source
from trafficcli.data.readers.limits import check_size
from trafficcli.errors import UserError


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


def read_pickled_graph(source: Source) -> tuple[list[str] | None, Array]:
    """The ids and the matrix of [ids, id to index, matrix], or a matrix alone."""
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
    return ids and [str(sensor) for sensor in ids], matrix
