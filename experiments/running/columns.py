"""Gathers a row for each episode, on disk if the rows would fill the memory."""

import tempfile
from contextlib import ExitStack
from typing import IO

import numpy as np

from ...envs.episodes import Columns

_MOST_BYTES_IN_MEMORY = 2**27
"""Of one column."""


class Table(ExitStack):
    """Columns that grow to a known number of rows. Leaving its context closes its temporary files."""

    def __init__(self, rows: int) -> None:
        super().__init__()
        self._rows = rows
        self._filled = 0
        self._columns: Columns = {}
        self._files: dict[str, IO[bytes]] = {}

    def append(self, part: Columns) -> None:
        """Add the next rows of every column."""
        count = 0
        for key, column in part.items():
            if key not in self._columns:
                on_disk = column[0].nbytes * self._rows > _MOST_BYTES_IN_MEMORY
                if on_disk:
                    self._files[key] = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                self._columns[key] = np.empty((0 if on_disk else self._rows, *column.shape[1:]), column.dtype)
            count = len(column)
            if key in self._files:
                self._files[key].write(np.ascontiguousarray(column, self._columns[key].dtype).data)
            else:
                self._columns[key][self._filled : self._filled + count] = column
        self._filled += count

    def columns(self) -> Columns:
        """The full columns. Those on disk are mapped, and outlive the context."""
        result = dict(self._columns)
        for key, file in self._files.items():
            file.flush()
            result[key] = np.memmap(file, result[key].dtype, "r", shape=(self._rows, *result[key].shape[1:]))
        return result
