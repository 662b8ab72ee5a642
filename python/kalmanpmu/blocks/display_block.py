# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that shows a PMU's reports in a Qt window."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from kalmanpmu.blocks import messages
from kalmanpmu.blocks.base import Block
from kalmanpmu.blocks.display_state import DisplayState

MAX_SPAN = 3600.0  # s; every report in it is kept


class display(Block):
    """Takes messages on "reports", and shows phasors, numbers, trends and the state of the PMU.

    Make it after the `QApplication`, and put `widget` in a layout. It needs PyQtGraph.

    Args:
        span: seconds shown in the frequency and ROCOF trends.
        names: one for each channel; by default the source's, or ch1, ch2, ...
        units: one, or one for each channel; by default the source's. Channels of one unit share a
            scale in the phasor diagram.
    """

    def __init__(
        self,
        span: float = 10,
        names: Sequence[str] | None = None,
        units: str | Sequence[str] | None = None,
    ) -> None:
        if not (math.isfinite(span) and 0 < span <= MAX_SPAN):
            raise ValueError(f"span = {span!r}: must be above 0, up to {MAX_SPAN:g} s")
        try:
            from kalmanpmu.blocks.display_widget import DisplayWidget
        except ModuleNotFoundError as error:
            hint = "on Debian, install python3-pyqtgraph"
            raise ModuleNotFoundError(f"the display needs {error.name}: {hint}") from None
        super().__init__("display")
        self._state = DisplayState(span, _listed(names), _listed(units))
        self.widget = DisplayWidget(self._state)
        self.add_message_input(messages.PORT, self._on_reports)

    def _on_reports(self, message: Any) -> None:
        reports, clock = messages.reports_from_pmt(message)
        if len(reports.second):
            info, source = messages.info_from_pmt(message), messages.source_of(message)
            self._state.add(reports, clock, info, source)


def _listed(texts: str | Sequence[str] | None) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts or ())
