"""Rewrite the tables of the manual from the saved results. It runs no benchmark.

In a page, the table after ``<!-- results: name -->`` is generated. The name is one of
the functions below, and then its argument if it has one; or a saved section, such as
``peers.tables``, and then the position of the table in it, if that is not 0.
"""

import re
from types import SimpleNamespace

from saved import ROOT, load, markdown_header, markdown_row
from stopping import chance_of_a_miss

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_MARKED = re.compile(r"(<!-- results: (.*?) -->\n\n)(?:\|.*\n)*\n?")
_TIMED = "speed.usual", "speed.demanding"


def table(name, position=0):
    """The header of a saved table, and then its rows."""
    return load(name)["tables"][int(position)]


def _matches(pattern, text):
    return pattern is None or re.fullmatch(pattern, str(text))


# The blocks of the gates, as the manual names them.
_BLOCKS = {
    "kinds": "Stationary series",
    "dependence|samples": "Other structure",
    "calendar": "Calendar patterns",
    "warnings": "Warnings",
    "power": "Power",
}
# The gates' tests that share a row of the manual.
_TESTS = {
    "HSIC": "HSIC.*",
    **{name: name for name in ("Lags", "Granger", "Conditional", "Spectrum", "Serial")},
    "Screening": "Screening.*",
    **{name: name for name in ("Graph", "Joint")},
    "Interactions": "Lancaster|Three-way|Streitberg|Interaction",
    "MMD": "MMD.*",
    "Drift": "Detector.*",
    "Monitor": "Monitor.*",
    "Change points": "Change points.*",
}


def _cells(blocks, tests=None, cases=None):
    """The saved cells of the gates that these patterns match in full."""
    header, *body = table("gates")
    cells = [SimpleNamespace(**dict(zip(header, row))) for row in body]
    return [
        cell
        for cell in cells
        if all(
            map(_matches, (blocks, tests, cases), (cell.block, cell.test, cell.case))
        )
    ]


def _span(cells):
    """The lowest and the highest rate in percent, in bold if a cell does not pass."""
    rates = [100 * cell.rate for cell in cells if cell.rate is not None]
    if not rates:
        return "not run" if cells else ""
    digits = 0 if cells[0].block == "power" else 1
    ends = dict.fromkeys(f"{rate:.{digits}f}" for rate in (min(rates), max(rates)))
    text = "–".join(ends)
    return text if all(cell.outcome == "met" for cell in cells) else f"**{text}**"


def gates():
    """The range of each test in each block; then the limit, and the cells within it."""
    rows = [["In %", *_BLOCKS.values()]]
    for title, tests in _TESTS.items():
        rows.append([title, *(_span(_cells(block, tests)) for block in _BLOCKS)])
    limits, counts = ["Limit"], ["Cells within it"]
    for cells in map(_cells, _BLOCKS):
        own = {f"{100 * cell.limit:g}" for cell in cells}
        limits.append(own.pop() if len(own) == 1 else "One each")
        counts.append(f"{sum(cell.outcome == 'met' for cell in cells)} of {len(cells)}")
    return [*rows, limits, counts]


def chance_of_missing():
    rates = 0.05, 0.075, 0.1
    chances = [f"{100 * chance_of_a_miss(rate, 0.075):.2g}%" for rate in rates]
    return [
        ["True rate", *(f"{100 * rate:g}%" for rate in rates)],
        ["Chance of missing a limit of 7.5%", *chances],
    ]


def small_samples():
    header, *body = table("peers.independence", 1)
    return [header, *(row for row in body if row[0] in ("sin_four_pi", "Mean"))]


def times(which):
    """The jobs "with_peers", which another package does too, or else the others."""
    rows = [row for name in _TIMED for row in table(name)[1:]]
    if which == "with_peers":
        return [table("speed.usual")[0][:5], *(row[:5] for row in rows if row[3])]
    return [["Work", "Time", "Peak"], *(row[:3] for row in rows if not row[3])]


def change_levels():
    """The median and the highest rate over the kinds, for each rise of the trend."""
    _, *body = table("peers.change_levels")
    rates = [sorted(map(float, column)) for column in list(zip(*body))[1:]]
    cells = [f"{each[len(each) // 2]:.3f}; {each[-1]:.3f}" for each in rates]
    return [
        ["Rise of the trend", "Search", "With `at`", "Its interval misses"],
        *([2 * k, *cells[3 * k : 3 * k + 3]] for k in range(3)),
    ]


def run_lengths():
    """The range of the monitor's run lengths on independent rows, and on all others."""
    (_, *settings), *body = table("monitoring.run_length")
    rows = [["Run length", *settings]]
    for title, is_independent in {
        "Independent rows": True,
        "Other streams": False,
    }.items():
        own = [row[1:] for row in body if row[0].startswith("indep") == is_independent]
        ends = (f"{min(each, key=float)}–{max(each, key=float)}" for each in zip(*own))
        rows.append([f"{title}, {len(own)} kinds", *ends])
    return rows


def pair_rates():
    """The mean and the highest rate over the kinds of table."""
    (_, *settings), *body = table("pairs.false_discoveries")
    each = list(zip(*body))[1:]
    means = ["Mean", *(sum(rates) / len(rates) for rates in each)]
    return [["Over the kinds", *settings], means, ["Highest", *map(max, each)]]


def headlines():
    time = {row[0]: row for row in table("speed.usual")}
    real = _span(_cells("dependence", cases="M3.*"))
    any_case = _span(_cells("kinds|dependence|samples|calendar"))
    return [
        ["Measure", "Result"],
        ["False alarms at the 5% level, over all tests and cases", f"{any_case}%"],
        ["The same on unrelated real series of the M3 competition", f"{real}%"],
        ["HSIC on 1,200 rows", time["HSIC"][1]],
        ["HSIC on a million rows", time["HSIC, 1,000,000 rows"][1]],
        ["Screening 5,000 columns of 1,000 rows", time["Screening, 1,000 by 5,000"][1]],
    ]


def machines():
    used = dict.fromkeys(load(name)["machine"] for name in _TIMED)
    return [["Machine"], *([machine] for machine in used)]


_MAKERS = (
    gates,
    chance_of_missing,
    small_samples,
    times,
    change_levels,
    run_lengths,
    pair_rates,
    headlines,
    machines,
)
_MADE = {function.__name__: function for function in _MAKERS}


def rewritten(page):
    """The text of a page, with each of its marked tables made anew."""

    def render(match):
        name, *rest = match[2].split()
        header, *body = _MADE[name](*rest) if name in _MADE else table(name, *rest)
        lines = [markdown_header(header), *map(markdown_row, body)]
        return match[1] + "\n".join(lines) + "\n\n"

    return _MARKED.sub(render, page.read_text(encoding="utf-8")).rstrip("\n") + "\n"


if __name__ == "__main__":
    for page in PAGES:
        if (text := rewritten(page)) != page.read_text(encoding="utf-8"):
            page.write_text(text, encoding="utf-8")
            print(f"Rewrote the tables of {page.relative_to(ROOT)}.")
