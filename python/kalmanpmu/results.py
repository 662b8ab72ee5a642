# SPDX-License-Identifier: GPL-3.0-or-later
"""What every result of the array API can do: show itself briefly, as a table and as a plot."""

from __future__ import annotations

import dataclasses
import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]

# The column of a field, where it differs from the field's name. These are the commands' names.
_COLUMN_NAMES = {
    "frequency": "frequency_hz",
    "rocof": "rocof_hz_s",
    "phase": "phase_rad",
    "frequency_uncertainty": "frequency_uncertainty_hz",
    "rocof_uncertainty": "rocof_uncertainty_hz_s",
}


class Origin(NamedTuple):
    """What a table needs to know beyond the fields."""

    samp_rate: float = 1.0
    first: int = 0  # the count of the first item
    orders: tuple[int, ...] = ()


class ArrayResult:
    """The base of the result dataclasses, which all have a field `valid`."""

    # A slot, so that `vars` and `dataclasses.fields` hold the arrays alone.
    __slots__ = ("_origin",)
    valid: NDArray[np.bool_]

    def to_pandas(self) -> Any:
        """Return a pandas DataFrame with a row for each item and channel, in order of time.

        `time` is in seconds from sample 0. `channel`, counted from 0, appears if the input had a
        channel axis. A complex field becomes two columns, its magnitude and its angle in degrees.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas, which is not installed") from error
        columns = self._columns()
        rows, channels = columns["valid"].shape
        table = {"time": np.repeat(self._time(), channels)}
        if self.valid.ndim > 1:
            table["channel"] = np.tile(np.arange(channels), rows)
        return pandas.DataFrame(table | {name: array.ravel() for name, array in columns.items()})

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Plot the valid results against time, with error bars, and return the Matplotlib figure.

        Args:
            path: a PNG, SVG or PDF file to write; None: `matplotlib.pyplot.show()` shows it.
        """
        from kalmanpmu.plots.arrays import plot_columns

        return plot_columns(type(self).__name__, self._time(), self._columns(), path)

    def __repr__(self) -> str:
        parts = [f"shape {self.valid.shape}"]
        if self.valid.size:
            parts.append(f"{100 * self.valid.mean():.1f} % valid")
        return f"<{type(self).__name__}: {', '.join(parts)}; fields {', '.join(self._arrays())}>"

    def __setstate__(self, state: Any) -> None:
        """Restore a copy or a pickle, which the frozen subclasses would refuse."""
        fields, slots = state if isinstance(state, tuple) else (state, {})
        for name, value in (fields | slots).items():
            object.__setattr__(self, name, value)

    def _arrays(self) -> Columns:
        """The fields that were computed."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        arrays = {field.name: getattr(self, field.name) for field in fields}
        return {
            name: np.asarray(array)
            for name, array in arrays.items()
            if array is not None and len(array) == len(self.valid)
        }

    def _time(self) -> NDArray[np.float64]:
        origin = getattr(self, "_origin", Origin())
        return (origin.first + np.arange(len(self.valid))) / origin.samp_rate

    def _per_channel(self) -> Columns:
        """The fields that become columns."""
        return self._arrays()

    def _columns(self) -> Columns:
        """Real arrays of shape (items, channels). The phases of a set each get the set's value."""
        columns: Columns = {}
        channels = self.valid.shape[1] if self.valid.ndim > 1 else 1
        for name, array in self._per_channel().items():
            values = array if array.ndim > 1 else array[:, None]
            values = np.repeat(values, channels // values.shape[1], axis=1)
            if np.iscomplexobj(values):
                size, angle = ("magnitude", "angle") if name == "phasor" else (name, name)
                columns |= {size: np.abs(values), f"{angle}_deg": np.degrees(np.angle(values))}
            else:
                columns[_COLUMN_NAMES.get(name, name)] = values
        return columns
