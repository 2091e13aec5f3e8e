"""A QP's matrices and vectors, as the C interface takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._library import (
    DIMENSION,
    INFINITE_LIMIT,
    PATTERN_CHANGED,
    Error,
    Pointer,
    ffi,
    is_casadi,
    matrix,
    pointer,
    real,
    vector,
)

_MOST_ENTRIES = 2**31 - 1
_MATRIX_OF = {"b": "A", "h_l": "G", "h_u": "G"}


def _is_sparse(values: Any) -> bool:
    return not values.is_dense() if is_casadi(values) else hasattr(values, "tocsc")


def _shape(values: Any) -> tuple[int, ...]:
    """A vector is a single row."""
    return (1, 1, *(values.shape if hasattr(values, "shape") else np.shape(values)))[-2:]


def _triplets(given: Any) -> tuple[Any, Any, Any]:
    """The row, the column and the value of each entry that a sparse matrix stores, zeros included."""
    if is_casadi(given):
        rows, cols = (np.array(indices, np.int64) for indices in given.sparsity().get_triplet())
        return rows, cols, np.array(given.nonzeros())
    if given.format == "dia":
        # SciPy drops this format's zeros when it converts it.
        cols = np.broadcast_to(np.arange(given.data.shape[1]), given.data.shape)
        rows = cols - given.offsets[:, np.newaxis]
        inside = (rows >= 0) & (rows < given.shape[0]) & (cols < given.shape[1])
        return rows[inside], cols[inside], given.data[inside]
    entries = given.tocoo()
    return entries.row, entries.col, entries.data


def _distinct(places: Any) -> Any:
    """As `numpy.unique`, whose hash table takes seconds for millions of evenly spaced numbers."""
    ordered = np.sort(places)
    return ordered[np.diff(ordered, prepend=-1) > 0]


class Pattern:
    """The places of a matrix at setup. An update may leave some out, as SciPy does with zeros."""

    def __init__(self, name: str, given: Any, rows: int, cols: int) -> None:
        self.name, self.rows, self.cols = name, rows, cols
        self.places = _distinct(self.entries(given)[0])
        if len(self.places) > _MOST_ENTRIES or max(rows, cols) > _MOST_ENTRIES:
            raise Error(f"{name} is too large for 32-bit indices", DIMENSION)
        self.col_ptr: Any = np.searchsorted(self.places, rows * np.arange(cols + 1, dtype=np.int64)).astype(np.int32)
        self.row_idx = (self.places % max(rows, 1)).astype(np.int32)

    def entries(self, given: Any) -> tuple[Any, Any]:
        """Each entry's place, counted column by column, and its value."""
        if not _is_sparse(given):
            values = np.frombuffer(ffi.buffer(matrix(self.name, given, self.rows, self.cols)))
            return np.arange(values.size), values.reshape(self.rows, self.cols).flatten("F")
        if _shape(given) != (self.rows, self.cols):
            raise Error(f"{self.name} has the shape {given.shape}, but must be {self.rows} by {self.cols}", DIMENSION)
        rows, cols, values = _triplets(given)
        return cols.astype(np.int64) * self.rows + rows, real(self.name, values)

    def values(self, given: Any) -> Any:
        if (
            getattr(given, "format", None) == "csc"
            and given.shape == (self.rows, self.cols)
            and np.array_equal(given.indptr, self.col_ptr)
            and np.array_equal(given.indices, self.row_idx)
        ):
            return real(self.name, given.data)
        places, values = self.entries(given)
        places, values = places[values != 0], values[values != 0]
        slots = np.searchsorted(self.places, places)
        if len(outside := places[np.append(self.places, -1)[slots] != places]):
            col, row = divmod(int(outside[0]), self.rows)
            raise Error(f"{self.name}({row}, {col}) lies outside the setup's pattern", PATTERN_CHANGED)
        return real(self.name, np.bincount(slots, values, len(self.places)))

    def csc(self, given: Any, kept: list[Pointer]) -> Pointer:
        kept += [
            ffi.from_buffer("int32_t[]", self.col_ptr),
            ffi.from_buffer("int32_t[]", self.row_idx),
            pointer(self.values(given)),
        ]
        return ffi.new("stageqp_csc *", (self.rows, self.cols, *kept[-3:]))


class Form:
    """The sizes of a problem, and its patterns if any matrix came as sparse."""

    def __init__(self, n: int, p: int, m: int, patterns: dict[str, Pattern] | None) -> None:
        self.sizes, self.patterns = {"n": n, "p": p, "m": m}, patterns
        self.lengths = {"P": n, "A": p, "G": m, "c": n, "b": p, "h_l": m, "h_u": m, "x_l": n, "x_u": n}
        self.absent = {name for name in "AG" if self.lengths[name] == 0}

    @staticmethod
    def of(data: Mapping[str, Any]) -> "Form":
        shapes = {name: _shape(data[name]) for name in "PAG" if data[name] is not None}
        if not shapes and data["c"] is None:
            raise Error("a problem needs c or a matrix, to tell its size", DIMENSION)
        n = next(iter(shapes.values()))[-1] if shapes else real("c", data["c"]).size
        form = Form(n, shapes.get("A", (0,))[0], shapes.get("G", (0,))[0], None)
        form.absent -= set(shapes)
        if not shapes or any(_is_sparse(data[name]) for name in shapes):
            form.patterns = {name: Pattern(name, data[name], form.lengths[name], n) for name in shapes}
        return form

    def _check_rows(self, name: str, values: Any) -> None:
        """A number fills a vector of any length, so a limit on rows that do not exist would be lost."""
        given = real(name, values)
        is_void = given == 0 if name == "b" else np.abs(given) >= INFINITE_LIMIT
        if not is_void.all():
            hint = "" if name == "b" else f"; the variables' own bounds are x_{name[-1]}"
            raise Error(f"{name} is given, but there is no {_MATRIX_OF[name]}{hint}", DIMENSION)

    def pack(self, data: Mapping[str, Any]) -> tuple[bool, Pointer, list[Pointer]]:
        """Whether the struct is a stageqp_sparse_data, the struct, and what must live as long as it does."""
        given = {name: values for name, values in data.items() if values is not None}
        patterns, kept = self.patterns or {}, list[Pointer]()
        is_sparse = self.patterns is not None and all(name in patterns for name in given if name in "PAG")
        struct = ffi.new("stageqp_sparse_data *" if is_sparse else "stageqp_dense_data *", self.sizes)
        for name, values in given.items():
            if _MATRIX_OF.get(name) in self.absent and _MATRIX_OF[name] not in given:
                self._check_rows(name, values)
            if name not in "PAG":
                field = vector(name, values, self.lengths[name])
            elif is_sparse:
                field = patterns[name].csc(values, kept)
            else:
                field = matrix(name, values, self.lengths[name], self.sizes["n"])
            kept.append(field)
            setattr(struct, name, field)
        return is_sparse, struct, kept
