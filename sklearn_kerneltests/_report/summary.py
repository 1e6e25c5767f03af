"""The summary of a result.

A fit notes its facts in a ``Record``, whose methods put them into sentences. A
``Summary`` lays those out, with a table, as text or as HTML.
"""

import copy
import html
import math
import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

from .words import counted, format_level, format_number, joined, printable, shortened

# What each sampler does, by its class. The keys are stored.
_NULLS = {
    "Shift": "Shifts: the series are slid against each other in time.",
    "Rotation": "Rotation: the statistic is compared with the data's low frequencies.",
    "Rotation, no memory": "Rotation for white noise: the rows must be independent.",
    "Permutation": "Permutations: the rows are shuffled, so they must be independent.",
    "Permutation, widened": "Permutations, widened to allow for autocorrelation.",
    "Spectra": "Spectra: steps must explain the rows better than autocorrelation can.",
    "SignFlips": "Sign flips: each unit's part of the statistic gets a random sign.",
    "WildBootstrap": "Wild bootstrap: the rows get random weights that change slowly.",
}
# Under these a real effect widens the null too, and so lowers the effective rows.
_WIDENED_BY_EFFECTS = {"Rotation", "SignFlips", "WildBootstrap"}
NOT_RECORDED = "Not recorded. Fit it again, with this version, to see."
#: For ``Record.shift_of``, if there are several columns.
WORST_COLUMN, MEAN_COLUMN = "in any one column", "as a mean over the columns"


class Claim(NamedTuple):
    """A test's null hypothesis, and what its rejection shows, each as a clause."""

    hypothesis: str
    finding: str


class PairShape(NamedTuple):
    """The shape of one link. A record holds these as plain lists."""

    #: The position of the pair, or of the screened column among those that were tested.
    position: int
    x: str
    y: str
    lag: int
    #: What stands between y and x in a sentence, such as "rises with"; or nothing.
    words: str
    #: The pairs of ranks in each cell of a grid. Only the strongest links keep them.
    counts: list[list[int]] | None

    def sentence(self) -> str:
        """Return the shape as a clause such as "y rises with x", or "" if it has
        none.
        """
        at_lag = f", at lag {self.lag}" * bool(self.lag)
        return self.words and f"{self.y} {self.words} {self.x}{at_lag}"


@dataclass
class Record:
    """The facts that a fit notes for its summary, and the sentences made of them.

    Estimators store its fields as plain values, so a new one needs a default. Those
    that were pickled before there were records have little more than the defaults.
    """

    #: Each variable, in words; the given columns; and the samples of MMD.
    names: list[str] = field(default_factory=list)
    given: str = ""
    samples: list[str] = field(default_factory=list)
    alpha: float | None = None
    #: Over the test's hypotheses, if it has several.
    correction: str | None = None
    #: The labels of X's columns, if they are neither text nor their positions.
    columns: list = field(default_factory=list)
    #: The rows behind the p-value; what to say after that number; and the rows that a
    #: missing value, in them or in their partners or their past, took away.
    n_rows: int | None = None
    rows_of: str = ""
    n_incomplete: int = 0
    sizes: list[int] = field(default_factory=list)
    n_units: int = 0
    #: For drift: the rows of the reference, and the independent rows of the batch.
    n_reference: int = 0
    n_effective: float | None = None
    #: If its units were compared with themselves: the rows of others, which were not.
    n_of_new_units: int | None = None
    #: The first date of each window of a scan, or of each input if those differ.
    dates: list[str] = field(default_factory=list)
    #: For each window of a scan: whether it is inconclusive; and if so, or if it has
    #: drifted, the change in its strongest column, in words and as a size.
    inconclusive: list[bool] = field(default_factory=list)
    changes: list = field(default_factory=list)
    lags: list[int] = field(default_factory=list)
    #: The time from one row to the next.
    step: str = "row"
    #: Each sampler's class, the reason for it, and how many hypotheses it served.
    nulls: list[tuple[str, str, int]] = field(default_factory=list)
    #: What the effect size measures, for which pair or lag, and the bias that
    #: autocorrelation adds.
    effect_name: str = ""
    effect_of: str = ""
    effect_by_memory: float = 0.0
    #: For samples: the difference that the null allows, and the most that the data
    #: leave open, both in standard deviations; and of which columns the latter speaks.
    tolerance: float = 0.0
    largest_shift: float | None = None
    shift_of: str = ""
    #: For one column's drift: the shift that its map saw. A summary adds to the bound
    #: whatever the column's size has beyond that.
    seen_shift: float | None = None
    #: With prewhitening: each column, and what was taken out of it.
    taken_out: list[tuple[str, str]] = field(default_factory=list)
    #: Whether the deciding result is that of the innovations.
    of_innovations: bool = False
    #: The cycles of the calendar at whose points the rows were compared.
    cycles: list[str] = field(default_factory=list)
    #: The positions of the columns of X that were not tested: the time, the units and
    #: ids.
    set_aside: list[int] = field(default_factory=list)
    #: How the rows were read, and which of their views were tested, in sentences.
    notes: list[str] = field(default_factory=list)
    #: Whether some rows lack values, and each column was tested on those that it has.
    by_column: bool = False
    #: If only a narrower bandwidth rejects: the statistic that the widest would need to
    #: match it, at each lag; and the widest's threshold. Plots show these.
    matched: list[float] = field(default_factory=list)
    matched_threshold: float = 0.0
    #: The fields of a ``PairShape`` for each link that has one, the strongest first.
    shapes: list[list] = field(default_factory=list)
    warnings: list[str] | None = None

    @property
    def level(self) -> float:
        """``alpha``, which every test has."""
        assert self.alpha is not None
        return self.alpha

    def verdict(self, reject: bool, finding: str) -> str:
        """Return the line "Verdict". ``finding`` is the clause that a rejection
        shows.
        """
        level = f" at the {format_level(self.alpha)} level" if self.alpha else ""
        if reject:
            sentence = f"Rejected{level}: {finding}."
        elif self.is_inconclusive:
            sentence = (
                f"Not rejected{level}, but inconclusive: it could miss a large effect."
            )
        else:
            sentence = f"Not rejected{level}. That is lack of evidence, not proof."
        return self.with_caution(sentence)

    @property
    def is_inconclusive(self) -> bool:
        """Whether the test, or a part of it, could have missed a large effect."""
        return any(text.startswith("LowPowerWarning") for text in self.warnings or ())

    def with_caution(self, verdict: str) -> str:
        """Return the verdict, with a pointer to the warnings if there are any."""
        return f"{verdict} See the warnings." if self.warnings else verdict

    def effect(self, size: float | None, interval: Any = None) -> str:
        """Return the effect size in words, with its interval if it has one. The bias
        from autocorrelation is mentioned if it is at least a quarter of the size, and
        0.005.
        """
        if size is None:
            return ""
        words = format_number(size)
        if interval is not None:
            low, high = map(format_number, interval)
            words += f" ({format_level(1 - self.level)} interval: {low} to {high})"
        words += f", as unbiased {self.effect_name}"
        if self.effect_of:
            words += f", {self.effect_of}"
        if self.effect_by_memory >= max(size / 4, 0.005):
            chance = format_number(self.effect_by_memory)
            words += f". As the rows depend on each other, chance gives about {chance}"
        return f"{words}."

    def shape_cells(self, are_found: Any, rows: Any) -> dict[str, list]:
        """Return a table's column with the shape of each link that was found, if any
        has one. ``rows`` has the row of each hypothesis. A cell has no names, so it
        needs no preposition.
        """
        cells = [""] * len(are_found)
        for shape in starmap(PairShape, self.shapes):
            if are_found[row := rows[shape.position]]:
                cells[row] = shape.words.rpartition(" ")[0].removeprefix("is ")
        return {"shape": cells} if any(cells) else {}

    def beyond_tolerance(self) -> str:
        """Return what to add to a claim of a difference, after a space; or nothing."""
        return f" by more than {_deviations(self.tolerance)}" if self.tolerance else ""

    def difference(self, reject: bool, of_means: Sequence[float]) -> str:
        """Return a sentence with the upper confidence bound on the samples' difference,
        which says whether they agree within the tolerance.

        A bounded kernel hardly sees a mean that a few large values moved. So the bound
        is at least that of the columns' means, which are in the same terms.
        """
        if self.largest_shift is None:
            return ""
        of_mean = max(of_means, default=0.0)
        if of_means and self.shift_of == MEAN_COLUMN:
            of_mean = sum(of_means) / len(of_means)
        largest = max(self.largest_shift, of_mean)
        if largest == math.inf:
            return "It may be of any size."
        # Rounded up, so that the bound still holds.
        step = 10 ** (math.floor(math.log10(largest or 1)) - 1)
        most = _deviations(math.ceil(largest / step) * step)
        words = " ".join(filter(None, ["At most", most, self.shift_of]))
        words += f", with {format_level(1 - self.level)} confidence."
        is_within = self.tolerance and largest <= self.tolerance
        if not is_within or reject or self.is_inconclusive:
            return words
        has_gaps = self.n_incomplete or self.by_column
        subject = "their complete rows" if has_gaps else "they"
        so = "So, column by column," if self.shift_of else "So"
        return f"{words} {so} {subject} agree within the tolerance."

    def rows(self, n_effective: Any = None, reject: bool = False) -> str:
        """Return a description of the rows that were tested: their number, their
        samples or units, their effective sample size, and what gaps took away.
        """
        if self.n_rows is None:
            return NOT_RECORDED
        words = f"{self.n_rows:,}{self.rows_of}"
        if self.sizes:
            each = [f"{name}: {n:,}" for name, n in zip(self.samples, self.sizes)]
            words += f" ({joined(each)})"
        if self.n_units:
            words += f" in {counted(self.n_units, 'unit')}"
        if n_effective is not None:
            words += self._worth(n_effective, reject)
        if self.n_reference:
            words += f", against a reference of {self.n_reference:,} rows"
        if self.n_incomplete:
            gaps = "Gaps or idle times" if self.taken_out else "Gaps"
            words += f". {gaps} took away {counted(self.n_incomplete, 'row')}"
        if self.by_column:
            words += ". Some lack values, so each column is tested on those that it has"
        if self.dates and not self.n_reference:
            words += f". Rows are paired by position, not date: {joined(self.dates)}"
        return f"{words}."

    def _worth(self, n_effective: float, reject: bool) -> str:
        """Return the clause that gives the effective sample size. It is only a lower
        bound after a rejection under a null that a real effect widens.
        """
        samplers = {name for name, _, _ in self.nulls}
        if samplers in ({"Permutation"}, {"Rotation, no memory"}):
            # Of one series against its own past, that is the very question.
            is_serial = self.lags and len(self.names) == 1
            return "" if is_serial else ", taken to be independent"
        is_bound = reject and bool(samplers & _WIDENED_BY_EFFECTS)
        rounded = min(float(f"{n_effective:.2g}"), self.n_rows or 0)
        if n_effective > 0.98 * (self.n_rows or 0):
            rounded, is_bound = self.n_rows or 0, False
        about = "at least" if is_bound else "about"
        return f", worth {about} {counted(max(round(rounded), 1), 'independent one')}"

    def season(self) -> str:
        """Return the sentences that name the cycles that were allowed for, if any."""
        if not self.cycles:
            return ""
        return (
            "Rows are compared with those at the same point of the "
            f"{joined(self.cycles)}. Changes are averages over that cycle."
        )

    def prewhitening(self, start: int = 0) -> str:
        """Return what prewhitening took out of the columns from ``start`` on. Columns
        that lost the same terms share a sentence.
        """
        alike: dict[str, list[str]] = {}
        for name, words in self.taken_out[start:]:
            alike.setdefault(words, []).append(name)
        return " ".join(
            f"From {'each of ' * (len(names) > 1)}{joined(names)}: {words}."
            for words, names in alike.items()
        )

    def null(self, noun: str = "pair") -> str:
        """Return what each null sampler does, and why it was chosen. ``noun`` is what a
        hypothesis is about, where there are several.
        """
        sentences = []
        for name, reason, count in self.nulls:
            sentences.append(_NULLS.get(name, f"{name}."))
            share = f" for {counted(count, noun)}" if len(self.nulls) > 1 else ""
            sentences += [f"Chosen{share} because {reason}."] if reason else []
        return " ".join(sentences)

    def warned(self) -> list[str]:
        """Return the fit's warnings, or a note that they were not recorded."""
        return [NOT_RECORDED] if self.warnings is None else self.warnings


def _deviations(count: float) -> str:
    return f"{count:g} standard deviation{'s' * (count != 1)}"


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

    # Older pickles lack these.
    _unprinted: Sequence[str] = ()
    _of: Any = None

    def __init__(
        self,
        title: str,
        lines: dict[str, str],
        warnings: Sequence[str],
        table: SummaryTable,
        shown: Sequence[int] = (),
        unprinted: Sequence[str] = (),
        of: Any = None,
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
        self._of = copy.copy(of)  # A later fit must not change its plots.

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the words and the table, and not what they are about."""
        return {**vars(self), "_of": None}

    def to_html(self, path: str | os.PathLike) -> None:
        """Write one page with the summary and its plots, which needs no other file.

        It has plots if matplotlib is installed, and the summary was not pickled.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        from .._plots.page import pictures_of

        title = _tag("title", html.escape(self.title))
        Path(path).write_text(
            f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">{title}</head>'
            f'<body style="font-family: sans-serif">{self._repr_html_()}'
            f"{''.join(pictures_of(self._of, self.table))}</body></html>",
            encoding="utf-8",
        )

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
            top = _tag("thead", self._html_row("th", head))
            rest = _tag("tbody", "".join(self._html_row("td", row) for row in body))
            parts.append(_tag("table", top + rest))
        parts += [_tag("p", html.escape(line)) for line in self._footer()]
        return f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'

    def _html_row(self, tag: str, cells: list[str]) -> str:
        pairs = zip(cells, self._are_text())
        return _tag("tr", "".join(_cell(tag, text, is_text) for text, is_text in pairs))

    def _entries(self) -> list[tuple[str, str]]:
        """Return the heading and the text of each line, with the warnings last."""
        warnings = [("Warning", text) for text in self.warnings]
        return [*self.lines.items(), *(warnings or [("Warnings", "None.")])]

    def _printed(self) -> SummaryTable:
        return {k: v for k, v in self.table.items() if k not in self._unprinted}

    def _cells(self, longest: int) -> list[list[str]]:
        """Return the headings, and then the rows to print."""
        rows = self._shown[:_MOST_ROWS]
        if next(iter(self.table)) in ("lag", "frequency", "start"):
            rows = sorted(rows)  # These have an order of their own.
        columns = self._printed().items()
        body = [[_text(of[row], name, longest) for name, of in columns] for row in rows]
        return [list(self._printed()), *body]

    def _are_text(self) -> list[bool]:
        """Return whether each printed column is text, and so is aligned to the left."""
        columns = self._printed().values()
        return [isinstance(column[0], str | tuple | bool) for column in columns]

    def _footer(self) -> list[str]:
        """Return a line that counts the rows that are not printed, if there are any."""
        count = len(next(iter(self.table.values())))
        left = count - min(len(self._shown), _MOST_ROWS)
        return [f"... and {left:,} more, in .table."] if self._shown and left else []


def _text(value: Any, heading: str, longest: int) -> str:
    """Format one cell of the column with this heading. Text is cut to ``longest``
    characters, or to twice that for a change.
    """
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and heading not in _NAMES:
        return f"{value:.3g}" if heading in _ON_A_GRID else format_number(value)
    # A change is a phrase, whose names are short already.
    width = 2 * longest if heading == "change" else longest
    return "" if value is None else shortened(value, width)


def _aligned(rows: list[list[str]], are_text: list[bool]) -> list[str]:
    """Return the rows as lines, with text aligned left and numbers right."""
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
