# SPDX-License-Identifier: GPL-3.0-or-later
"""What the results of `measure_file` and `clean_file` share: a table and a picture."""

from __future__ import annotations

import importlib
import io
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

from kalmanpmu.formats.output.files import PathLike, check_outputs, text_output

Self = TypeVar("Self", bound="TableResult")


class Picture(Protocol):
    def draw(self, path: PathLike | None = None) -> Any: ...


class TableResult(ABC):
    summary: str
    _inputs: Sequence[Path]
    _text_columns: Sequence[str]

    @abstractmethod
    def _csv(self) -> Iterator[str]:
        """The command's output, in pieces."""

    @abstractmethod
    def _picture(self) -> Picture: ...

    def to_pandas(self) -> Any:
        """The command's table as a DataFrame, with the same columns and digits. Needs pandas."""
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise ImportError("to_pandas() needs the package pandas", name="pandas") from None
        table = io.BytesIO()
        table.writelines(text.encode(errors="replace") for text in self._csv())
        table.seek(0)
        # Only these mean a missing value: a channel may well be called "NA".
        missing = {"keep_default_na": False, "na_values": ["", "nan"]}
        return pandas.read_csv(table, dtype=dict.fromkeys(self._text_columns, str), **missing)

    def to_csv(self, path: PathLike) -> None:
        """Write the command's table. The file appears whole, and never replaces the input."""
        with text_output(path, self._inputs) as out:
            out.writelines(self._csv())

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the command's picture, and return the Matplotlib figure.

        With `path`, it is saved as PNG, SVG or PDF. Without, a notebook or `pyplot.show()`
        displays it.
        """
        check_outputs([path], self._inputs)
        return self._picture().draw(path)

    def deliver(self: Self, output: PathLike | None, plot: PathLike | None) -> Self:
        """Issue the summary's warnings, and write the files that are asked for."""
        for line in map(str.strip, self.summary.splitlines()):
            if line.startswith("warning: "):
                warnings.warn(line.removeprefix("warning: "), stacklevel=3)
        check_outputs([output, plot], self._inputs)
        if output is not None:
            self.to_csv(output)
        if plot is not None:
            self.plot(plot)
        return self
