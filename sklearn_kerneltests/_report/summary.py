"""The summary itself, as text and as HTML."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

from .words import format_number, printable, shortened

#: Columns of equal length, by their headings.
SummaryTable = dict[str, list]

_WIDTH, _MOST_ROWS, _LONGEST_CELL = 80, 25, 40
# Two digits could not tell these apart.
_ON_A_GRID = ("frequency", "period", "bandwidth_scale", "bandwidth_scale_y")
_NAMES = ("column", "first", "second")
# These classes keep a notebook from typesetting a name such as $x$ as mathematics.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


class Summary:
    """A result in words, as every ``summary()`` returns it.

    Print it, or leave it as the last line of a notebook's cell.

    Attributes
    ----------
    title : str
    lines : dict of str
        Each line by its heading, such as "Null hypothesis" or "Verdict".
    warnings : list of str
        Those that the fit gave, even if they were filtered out.
    table : dict of list
        A row for each column, lag, pair, frequency or window, ready for
        ``pandas.DataFrame``. It is whole, while a long one prints only its strongest
        rows. A test that has no such parts has one row. For :class:`MMDTest` and drift,
        ``change`` says in words how each column changed, and ``size`` by how many
        standard deviations. ``mean_change`` is the change of its mean, with an interval
        from ``mean_low`` to ``mean_high``. Unless MMD's kernel is adaptive, each
        column's row repeats the ``pvalue`` and the other results of the whole test.

    See Also
    --------
    HSICTest.summary : The summary of a test.
    DriftResult.summary : That of a batch that was checked for drift.

    References
    ----------
    :doc:`/start` explains how to read a summary.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_kerneltests import HSICTest
    >>> table = load_diabetes(as_frame=True).frame
    >>> summary = HSICTest().fit(table[["bmi"]], table["bp"]).summary()
    >>> summary.lines["Verdict"]
    'Rejected at the 5% level: bmi and bp are related.'
    >>> summary.table["significant"]
    [True]
    """

    _unprinted: Sequence[str] = ()  # For pickles that lack it.

    def __init__(
        self,
        title: str,
        lines: dict[str, str],
        warnings: Sequence[str],
        table: SummaryTable,
        shown: Sequence[int] = (),
        unprinted: Sequence[str] = (),
    ) -> None:
        """``shown`` lists the table's rows to print, the most telling first, and
        ``unprinted`` the headings that only repeat the lines.
        """
        self.title = title
        self.lines = {heading: text for heading, text in lines.items() if text}
        self.warnings = list(warnings)
        self.table = table
        self._shown = [int(row) for row in shown]
        self._unprinted = list(unprinted)

    def __repr__(self) -> str:
        indent = max(len(heading) for heading, _ in self._entries()) + 2
        lines = [self.title]
        for heading, text in self._entries():
            lines += textwrap.wrap(
                printable(text),
                _WIDTH,
                initial_indent=heading.ljust(indent),
                subsequent_indent=" " * indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
        if self._shown:
            lines += ["", *_aligned(self._cells(_LONGEST_CELL), self._are_text())]
        return "\n".join([*lines, *self._footer()])

    def _repr_html_(self) -> str:
        rows = [
            _tag("tr", _cell("th", heading, True) + _cell("td", text, True))
            for heading, text in self._entries()
        ]
        parts = [_tag("strong", html.escape(self.title)), _tag("table", "".join(rows))]
        if self._shown:
            head, *body = self._cells(10 * _LONGEST_CELL)
            rows = [
                self._html_row("th", head),
                *(self._html_row("td", r) for r in body),
            ]
            parts.append(
                _tag("table", _tag("thead", rows[0]) + _tag("tbody", "".join(rows[1:])))
            )
        parts += [_tag("p", html.escape(line)) for line in self._footer()]
        return f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'

    def _html_row(self, tag: str, cells: list[str]) -> str:
        pairs = zip(cells, self._are_text())
        return _tag("tr", "".join(_cell(tag, text, is_text) for text, is_text in pairs))

    def _entries(self) -> list[tuple[str, str]]:
        warnings = [("Warning", text) for text in self.warnings]
        return [*self.lines.items(), *(warnings or [("Warnings", "None.")])]

    def _printed(self) -> SummaryTable:
        return {k: v for k, v in self.table.items() if k not in self._unprinted}

    def _cells(self, longest: int) -> list[list[str]]:
        """The headings, and then the rows to print."""
        rows = self._shown[:_MOST_ROWS]
        if next(iter(self.table)) in ("lag", "frequency", "start"):
            rows = sorted(rows)  # These have an order of their own.
        body = [
            [
                _text(column[row], heading, longest)
                for heading, column in self._printed().items()
            ]
            for row in rows
        ]
        return [list(self._printed()), *body]

    def _are_text(self) -> list[bool]:
        return [
            isinstance(column[0], str | tuple | bool)
            for column in self._printed().values()
        ]

    def _footer(self) -> list[str]:
        count = len(next(iter(self.table.values())))
        left = count - min(len(self._shown), _MOST_ROWS)
        return [f"... and {left:,} more, in .table."] if self._shown and left else []


def _text(value: Any, heading: str, longest: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and heading not in _NAMES:
        return f"{value:.3g}" if heading in _ON_A_GRID else format_number(value)
    # A change is a phrase, whose names are short already.
    return (
        "" if value is None else shortened(value, longest * (1 + (heading == "change")))
    )


def _aligned(rows: list[list[str]], are_text: list[bool]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return [
        "  ".join(
            cell.ljust(width) if is_text else cell.rjust(width)
            for cell, width, is_text in zip(row, widths, are_text)
        ).rstrip()
        for row in rows
    ]


def _tag(name: str, inside: str) -> str:
    return f"<{name}>{inside}</{name}>"


def _cell(tag: str, text: str, is_text: bool) -> str:
    side = "left" if is_text else "right"
    style = f"text-align: {side}; vertical-align: top; padding: 0.15em 0.6em"
    return f'<{tag} style="{style}">{html.escape(printable(text))}</{tag}>'
