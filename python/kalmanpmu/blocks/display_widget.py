# SPDX-License-Identifier: GPL-3.0-or-later
"""The display's window. Only the `display` block imports it, since it loads Qt."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets  # isort: split

# After PyQt5, so that it takes the binding that GNU Radio's widgets use.
import pyqtgraph as pg  # type: ignore[import-untyped]

from kalmanpmu.blocks.display_state import DisplayState, Snapshot, full_scale, with_bound
from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output.report_csv import EARLIEST_DATE
from kalmanpmu.stream import Floats

REFRESH = 100  # ms
STALE = 2.0  # s beyond a report interval after which the lamps go out
MAX_SERIES = 12  # drawn in a trend
MAX_LABELS = 9  # more would cover each other in the diagram
BAND_POINTS = 500
# Of the Okabe-Ito set, which colour-blind readers can tell apart.
COLOURS = ("#D55E00", "#009E73", "#0072B2", "#CC79A7", "#E69F00", "#56B4E9")
GOOD, DOUBTFUL, BAD, OFF, INK = "#1a9641", "#f0a500", "#d7191c", "#9a9a9a", "#303030"


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _label(points: int = 0) -> Any:
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    if points:
        label.setStyleSheet(f"font-size: {points}pt; font-weight: bold")
    return label


class _Lamp(QtWidgets.QWidget):
    def __init__(self, title: str) -> None:
        super().__init__()
        self._title, self._light, self._text = title, QtWidgets.QLabel(), _label()
        self._light.setFixedSize(16, 16)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 16, 0)
        row.addWidget(self._light)
        row.addWidget(self._text)

    def set(self, colour: str, text: str) -> None:
        self._light.setStyleSheet(f"background: {colour}; border-radius: 8px")
        self._text.setText(f"{self._title}: {text}")


class _Diagram(QtWidgets.QWidget):
    """Arrows in a polar grid, with one scale for each unit."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(280, 280)
        self._arrows: list[tuple[str, complex]] = []  # in units of the outer circle
        self._scales: dict[str, float] = {}

    def set(self, names: list[str], units: list[str], phasors: Any) -> None:
        for unit in dict.fromkeys(units):
            largest = np.nan_to_num(np.abs(phasors[np.array(units) == unit])).max()
            if scale := full_scale(largest, self._scales.get(unit, 0.0)):
                self._scales[unit] = scale
        scaled = [p / self._scales.get(u, 1.0) for p, u in zip(phasors, units, strict=True)]
        self._arrows = list(zip(names, scaled, strict=True))
        self.update()

    def paintEvent(self, _: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QtGui.QColor("white"))
        centre = QtCore.QPointF(self.width() / 2, self.height() / 2 + 8)
        radius = min(self.width() - 16, self.height() - 16) / 2 - 30

        def at(place: complex) -> Any:
            return centre + QtCore.QPointF(place.real, -place.imag) * radius

        def write(place: complex, text: str) -> None:
            box = QtCore.QRectF(at(place) - QtCore.QPointF(70, 10), QtCore.QSizeF(140, 20))
            painter.drawText(box, QtCore.Qt.AlignmentFlag.AlignCenter, text)

        painter.setPen(QtGui.QColor("#d8d8d8"))
        for share in (0.25, 0.5, 0.75, 1):
            painter.drawEllipse(centre, radius * share, radius * share)
        for degrees in range(0, 360, 30):
            painter.drawLine(centre, at(np.exp(1j * math.radians(degrees))))
        painter.setPen(QtGui.QColor(INK))
        for degrees in (0, 90, 180, -90):
            write(np.exp(1j * math.radians(degrees)) * (1 + 17 / radius), f"{degrees}°")
        scales = ", ".join(f"{scale:g} {unit}".strip() for unit, scale in self._scales.items())
        painter.drawText(8, 18, f"Outer circle: {scales} RMS" if scales else "")
        for index, (name, tip) in enumerate(self._arrows):
            if abs(tip) * radius > 2:  # false for NaN too
                pixel = tip / abs(tip) / radius
                head = min(12, abs(tip) * radius / 2) * pixel
                painter.setPen(pg.mkPen(_colour(index), width=3))
                for tail in (0j, tip - head * (1 + 0.4j), tip - head * (1 - 0.4j)):
                    painter.drawLine(at(tail), at(tip))
                if len(self._arrows) <= MAX_LABELS:
                    write(0.7 * tip + 20j * pixel, name[:12])


class _Trend(pg.PlotWidget):  # type: ignore[misc]
    """A line for each series, over a pale band of its error bound."""

    def __init__(self, title: str, span: float, least_range: float) -> None:
        super().__init__(background="w", enableMenu=False)
        self._least_range = least_range
        self._series: list[tuple[Any, Any]] = []
        self.setMinimumSize(360, 140)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.showGrid(True, True, 0.15)
        self.setXRange(-span, 0, padding=0)
        self.getPlotItem().setContentsMargins(4, 8, 12, 4)
        for side, text in (("left", title), ("bottom", "Time before the latest report (s)")):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(INK)
            axis.setTextPen(INK)
            axis.setLabel(text)
        self.getAxis("left").setWidth(72)

    def set(self, age: Floats, values: Floats, bounds: Floats) -> None:
        values, bounds = values[:, :MAX_SERIES], np.nan_to_num(bounds[:, :MAX_SERIES], posinf=0)
        while len(self._series) < values.shape[1]:
            colour = QtGui.QColor(_colour(len(self._series)) if values.shape[1] > 1 else COLOURS[2])
            line, band = (
                self.plot(pen=pg.mkPen(colour), connect="finite"),
                QtWidgets.QGraphicsPathItem(),
            )
            colour.setAlpha(50)
            band.setBrush(colour)
            band.setPen(pg.mkPen(None))
            self.addItem(band)
            self._series.append((line, band))
        for (line, band), value, bound in zip(self._series, values.T, bounds.T, strict=False):
            line.setData(*((age, value) if np.isfinite(value).any() else ([], [])))
            band.setPath(_band(age, value - bound, value + bound))
        if (known := np.isfinite(values)).any():
            # One wide bound, as while settling, must not flatten the lines.
            margin = np.median(bounds[known])
            low, high = values[known].min() - margin, values[known].max() + margin
            extra = max(self._least_range - (high - low), 0) / 2
            self.setYRange(low - extra, high + extra)


def _band(age: Floats, low: Floats, high: Floats) -> Any:
    """A closed outline for each run of valid reports."""
    starts = np.arange(0, len(age), math.ceil(len(age) / BAND_POINTS))
    age, low, high = (
        age[starts],
        np.minimum.reduceat(low, starts),
        np.maximum.reduceat(high, starts),
    )
    path = QtGui.QPainterPath()
    edges = np.flatnonzero(np.diff(np.isfinite(low), prepend=False, append=False))
    for run in map(slice, edges[::2], edges[1::2]):
        path.addPath(
            pg.arrayToQPath(np.r_[age[run], age[run][::-1]], np.r_[low[run], high[run][::-1]])
        )
    return path


class DisplayWidget(QtWidgets.QWidget):
    """Redraws itself from `state` on a timer, so a slow screen never holds up the flowgraph."""

    def __init__(self, state: DisplayState) -> None:
        if QtWidgets.QApplication.instance() is None:  # Qt itself would abort the process
            raise RuntimeError("the display needs a QApplication: in Companion, generate a QT GUI")
        super().__init__()
        self._state = state
        self._shown: Snapshot | None = None
        self._signal, self._time, self._about = _Lamp("Signal"), _Lamp("Time"), _label()
        self._numbers = {"Hz": _label(17), "Hz/s": _label(17)}
        self._trends = (
            _Trend("Frequency (Hz)", state.span, 0.01),
            _Trend("ROCOF (Hz/s)", state.span, 0.02),
        )
        self._diagram = _Diagram()
        self._relative = QtWidgets.QCheckBox("Angles relative to the first channel")
        self._relative.toggled.connect(self._redraw)
        self._table = QtWidgets.QTableWidget(0, 3)
        self._table.setHorizontalHeaderLabels(["Channel", "Magnitude (RMS)", "Angle"])
        self._lay_out()
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(REFRESH)
        self.refresh()

    def refresh(self) -> None:
        """Show the latest reports."""
        latest = self._state.latest
        if latest is None:
            self._signal.set(OFF, "waiting for reports")
            self._time.set(OFF, "unknown")
            return
        if latest is not self._shown:
            self._shown = latest
            self._show_state(latest)
            self._show_phasors(latest)
            self._show_trends(latest)
        silence = time.monotonic() - latest.arrival
        if silence > STALE + 1 / latest.info.report_rate:
            self._signal.set(OFF, f"no reports for {silence:.0f} s")
            self._time.set(OFF, "unknown")

    def showEvent(self, event: Any) -> None:
        """Companion's window scrolls, and so opens too small unless it is asked for room."""
        window: Any = self.window()
        window.resize(window.size().expandedTo(self.minimumSize() + QtCore.QSize(100, 130)))
        super().showEvent(event)

    def _redraw(self) -> None:
        self._shown = None
        self.refresh()

    def _lay_out(self) -> None:
        table: Any = self._table
        table.setEditTriggers(table.NoEditTriggers)
        table.verticalHeader().hide()
        header, modes = table.horizontalHeader(), QtWidgets.QHeaderView.ResizeMode
        header.setSectionResizeMode(modes.Stretch)
        header.setSectionResizeMode(0, modes.ResizeToContents)
        lamps, left, right = (
            QtWidgets.QHBoxLayout(),
            QtWidgets.QVBoxLayout(),
            QtWidgets.QVBoxLayout(),
        )
        lamps.addWidget(self._signal)
        lamps.addWidget(self._time)
        lamps.addStretch()
        lamps.addWidget(self._about)
        left.addWidget(self._diagram, 1)
        left.addWidget(self._relative)
        left.addWidget(table)
        for number, trend in zip(self._numbers.values(), self._trends, strict=True):
            right.addWidget(number)
            right.addWidget(trend, 1)
        grid = QtWidgets.QGridLayout(self)
        grid.addLayout(lamps, 0, 0, 1, 2)
        for column, (part, stretch) in enumerate([(left, 2), (right, 3)]):
            grid.addLayout(part, 1, column)
            grid.setColumnStretch(column, stretch)
        grid.setColumnMinimumWidth(0, 400)
        self.setMinimumSize(940, 540)

    def _show_state(self, latest: Snapshot) -> None:
        valid = np.isfinite(latest.phasor)
        if valid.all() or not valid.any():
            self._signal.set(*((GOOD, "valid") if valid.all() else (BAD, "not valid")))
        else:
            self._signal.set(DOUBTFUL, f"valid on {valid.sum()} of {len(valid)} channels")
        self._time.set(GOOD if latest.clock.locked else DOUBTFUL, str(latest.clock))
        second, info = latest.instant.second, latest.info
        when = f"{second} s"
        if second >= EARLIEST_DATE:
            when = (
                iso_timestamps(np.array([second]), np.zeros(1), 0)[0][:19].replace("T", " ")
                + " UTC"
            )
        self._about.setText(f"{when}    Profile {info.profile}, {info.report_rate:g} reports/s")

    def _show_phasors(self, latest: Snapshot) -> None:
        sizes, angles = np.abs(latest.phasor), np.angle(latest.phasor)
        with np.errstate(all="ignore"):
            spread = np.degrees(np.arcsin(np.minimum(latest.phasor_uncertainty / sizes, 1)))
        if self._relative.isChecked():
            angles, spread = angles - angles[0], np.r_[0, np.hypot(spread[1:], spread[0])]
        self._diagram.set(latest.names, latest.units, sizes * np.exp(1j * angles))
        degrees = (np.degrees(angles) + 180) % 360 - 180
        table: Any = self._table
        table.setRowCount(len(sizes))
        for row, (name, unit) in enumerate(zip(latest.names, latest.units, strict=True)):
            size = with_bound(sizes[row], latest.phasor_uncertainty[row], unit)
            angle = with_bound(degrees[row], spread[row], "°").replace(" °", "°")
            for column, text in enumerate((name, size, angle)):
                table.setItem(row, column, QtWidgets.QTableWidgetItem(text))
            table.item(row, 0).setForeground(QtGui.QColor(_colour(row)))
        rows = min(len(sizes), 6) * table.rowHeight(0)
        table.setFixedHeight(rows + table.horizontalHeader().height() + 2 * table.frameWidth())

    def _show_trends(self, latest: Snapshot) -> None:
        breaks = np.flatnonzero(np.diff(latest.age) > 1.5 / latest.info.report_rate) + 1
        age = np.insert(latest.age, breaks, latest.age[breaks])
        trends = np.insert(latest.trends, breaks, np.nan, axis=0)
        # The numbers are those of the first channel or set that is valid.
        series, count = int(np.isfinite(trends[-1, 0]).argmax()), trends.shape[2]
        of = f" ({latest.names[series * len(latest.names) // count]})" * (count > 1)
        for index, (title, unit) in enumerate([("Frequency", "Hz"), ("ROCOF", "Hz/s")]):
            values, bounds = trends[:, 2 * index], trends[:, 2 * index + 1]
            self._trends[index].set(age, values, bounds)
            number = with_bound(values[-1, series], bounds[-1, series], unit)
            self._numbers[unit].setText(f"{title}{of}: {number}")
