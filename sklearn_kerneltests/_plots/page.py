"""The plots on a summary's page, as pictures that are part of its HTML."""

import base64
import html
import io
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._report.summary import SummaryTable
from . import INCHES_A_LINE, LITERAL, MOST_SHOWN, PLAIN, axes, pyplot, short
from .links import DependenceGraphDisplay, ScreeningDisplay, ShapeDisplay
from .over_time import DriftDisplay
from .thresholds import LagDisplay, NullDistributionDisplay, SpectrumDisplay
from .witness import WitnessDisplay

_BARS = {"size": "size of the change, in standard deviations", "weight": "weight"}
_DISPLAYS: list[Any] = [DependenceGraphDisplay, ScreeningDisplay, LagDisplay]
_DISPLAYS += [SpectrumDisplay, WitnessDisplay, ShapeDisplay, NullDistributionDisplay]


def pictures_of(fitted: Any, table: SummaryTable) -> Iterator[str]:
    """Yield an image tag for each plot of an estimator or a result, whose summary has
    that table. There is none without matplotlib.
    """
    if fitted is None or not find_spec("matplotlib"):
        return
    with pyplot().ioff():
        for ax in _plots(fitted, table):
            file, text = io.BytesIO(), html.escape(ax.get_title() or ax.get_xlabel())
            ax.figure.savefig(file, format="png", dpi=110)
            pyplot().close(ax.figure)
            encoded = base64.b64encode(file.getvalue()).decode()
            source = f"data:image/png;base64,{encoded}"
            yield f'<p><img style="max-width: 100%" alt="{text}" src="{source}"></p>'


def _plots(fitted: Any, table: SummaryTable) -> Iterator[Any]:
    """Yield the axes of each display that takes it. A display refuses what it cannot
    draw. Sizes and weights, which need no data, are drawn as bars.
    """
    if hasattr(fitted, "first_alarm") or hasattr(fitted, "alarms_"):
        yield DriftDisplay(scan=fitted).plot().ax_
        return
    for display in _DISPLAYS:
        with suppress(TypeError, ValueError):
            yield np.ravel(display.from_estimator(fitted).ax_)[0]
    for name in _BARS.keys() & table.keys():
        if values := [value or 0 for value in table[name]]:
            rows = np.argsort(values)[-MOST_SHOWN:]
            ax = axes(None, (6.4, 1.2 + INCHES_A_LINE * len(rows)))
            starts = [f"from row {row}" for row in table.get("start", ())]
            when = table.get("date") or starts or [""] * len(values)
            labels = [f"{short(table['column'][k])} {when[k]}" for k in rows]
            ax.barh(range(len(rows)), np.take(values, rows), color=PLAIN)
            ax.set_yticks(range(len(rows)), labels, **LITERAL)
            ax.set_xlabel(_BARS[name])
            yield ax
