"""Rewrite the tables of the manual from the saved results. It runs no benchmark.

In a page, the table after ``<!-- results: name -->`` is generated. The name is one of
the functions below, and then its argument if it has one; or a saved section, such as
``speed.peers``, and then the position of the table in it, if that is not 0.
"""

import re
from collections import defaultdict
from statistics import mode
from types import SimpleNamespace

from saved import ROOT, as_rate, load, markdown_header, markdown_row
from stopping import chance_of_a_miss

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_MARKED = re.compile(r"(<!-- results: (.*?) -->\n\n)(?:\|.*\n)*\n?")
_MADE = {}


def table(name, position=0):
    """The header of a saved table, and then its rows."""
    return load(name)["tables"][int(position)]


def cut(name, rows=None, columns=None, position=0):
    """The same, with only the rows and the columns that these patterns match in full.
    The first column names the rows, and always stays.
    """
    header, *body = table(name, position)
    kept = [j for j, title in enumerate(header) if not j or _matches(columns, title)]
    body = [row for row in body if _matches(rows, row[0])]
    if not body or len(kept) < 2:
        raise ValueError(f"{name} has no rows {rows!r} with the columns {columns!r}.")
    return [[row[j] for j in kept] for row in [header, *body]]


def _matches(pattern, text):
    return pattern is None or re.fullmatch(pattern, str(text))


def percent(rate):
    return f"{100 * float(as_rate(rate)):.{int(rate < 0.0995)}f}%"


def made(function):
    _MADE[function.__name__] = function
    return function


def _gates(*blocks):
    """The saved cells of these blocks, or of all."""
    header, *body = table("gates")
    cells = [SimpleNamespace(**dict(zip(header, row))) for row in body]
    return [cell for cell in cells if not blocks or cell.block in blocks]


def _shown(cell, form):
    """A cell's rate, in bold if it misses its limit."""
    if cell.outcome not in ("met", "missed"):
        return cell.outcome or "not run"
    return form(cell.rate) if cell.outcome == "met" else f"**{form(cell.rate)}**"


def _span(cells):
    rates = [cell.rate for cell in cells if cell.rate is not None]
    if not rates:
        return "not run"
    return " to ".join(dict.fromkeys([percent(min(rates)), percent(max(rates))]))


def _usual_limit(cells):
    return mode(cell.limit for cell in cells)


BLOCKS = {
    "dependence": "False alarms: [unrelated series](#unrelated-series)",
    "calendar": "False alarms: [calendar patterns](#calendar-patterns)",
    "kinds": "False alarms: [each kind of series](#each-kind-of-series)",
    "samples": "False alarms: [samples](#samples-that-do-not-differ)",
    "warnings": "[Needless warnings](#warnings)",
    "power": "[Power](#power)",
}


@made
def verdict():
    rows = [["Measure", "Limit", "Cells within it", "Rates"]]
    for block, title in BLOCKS.items():
        cells = _gates(block)
        limit = f"At most {100 * _usual_limit(cells):g}%"
        met = f"{sum(cell.outcome == 'met' for cell in cells)} of {len(cells)}"
        rows.append(
            [title, "A floor each" if block == "power" else limit, met, _span(cells)]
        )
    return rows


@made
def gates(block):
    """Cases as rows and tests as columns, in percent."""
    cells, grid = _gates(block), defaultdict(dict)
    usual = _usual_limit(cells)
    for cell in cells:
        text = _shown(cell, lambda rate: f"{100 * rate:.1f}")
        own = f" (limit {100 * cell.limit:g})" if cell.limit != usual else ""
        grid[cell.case][cell.test] = text + own
    tests = list(dict.fromkeys(cell.test for cell in cells))
    rows = [
        [case, *(row.get(test, "") for test in tests)] for case, row in grid.items()
    ]
    return [[f"In %; the limit is {100 * usual:g}", *tests], *rows]


@made
def gates_of_power():
    form = "{:.2f}".format
    rows = [["Test", "Effect", "Power", "Floor", "0.3.0", "With"]]
    for cell in _gates("power"):
        figures = _shown(cell, form), form(cell.limit), form(cell.release)
        rows.append([cell.test, cell.case, *figures, cell.best and f"`{cell.best}`"])
    return rows


@made
def chance_of_missing():
    rates = 0.05, 0.06, 0.075, 0.09, 0.1, 0.125
    chances = [f"{100 * chance_of_a_miss(rate, 0.075):.3g}%" for rate in rates]
    return [
        ["True rate", *(f"{100 * rate:g}%" for rate in rates)],
        ["Chance of missing a limit of 7.5%", *chances],
    ]


def _spans(tests, columns):
    """For each group of tests, the range of its false alarms on each group of cases."""
    cells = _gates("dependence", "calendar", "kinds", "samples")
    rows = [["Test", *columns]]
    for title, names in tests.items():
        own = [cell for cell in cells if _matches(names, cell.test)]
        groups = (
            [cell for cell in own if _matches(cases, f"{cell.block}: {cell.case}")]
            for cases in columns.values()
        )
        rows.append([title, *(_span(group) if group else "" for group in groups)])
    return rows


_OF_DEPENDENCE = {
    "Independence (HSIC)": "HSIC.*",
    "Lags": "Lags",
    "Granger": "Granger",
    "Conditional": "Conditional",
    "Screening": "Screening",
}


@made
def headline_rates():
    tests = {
        **_OF_DEPENDENCE,
        "Two samples (MMD)": "MMD.*",
        "Drift": "Detector.*",
        "Change points": "Change points",
    }
    columns = {
        "Stationary series": "kinds: .*|.*: Every kind, (alone|four columns)",
        "Trends, walks and seasons": ".*(walks|trend|season|ly cycle|with weekends)",
        "All cases": ".*",
    }
    return _spans(tests, columns)


@made
def headline_real():
    periods = "yearly", "quarterly", "monthly"
    return _spans(_OF_DEPENDENCE, {p.capitalize(): f".*M3, {p}" for p in periods})


@made
def changes_beside_ruptures():
    cases = r"independent|AR\(0.8\)|AR\(0.95\)|GARCH|mixed table"
    alarms = cut("changes.level", cases)[1:]
    power = cut("changes.power", "(?!The same|Twenty).*", "Rejects|ruptures")[1:]
    return [
        ["Series", "Ours", "ruptures"],
        *([f"*No change:* {name}", *rates] for name, *rates in alarms),
        *power,
    ]


@made
def headline_times():
    _, time, _, _, _, ratio = table("speed.peers")[1]
    _, long, memory, *_ = table("speed.peers")[2]
    rows, _, conditional, _, _, faster, _ = table("conditional.speed")[1]
    (times_faster,) = (r[-1] for r in table("screening.speed") if "mutual_info" in r[3])
    series, search, _, _, _, against_ruptures = table("changes.speed")[1]
    return [
        ["Work", "Result"],
        ["HSIC on 1,200 rows", f"{time}, {ratio} times faster than causal-learn"],
        ["HSIC on a million rows", f"{long} and {memory}"],
        [
            f"Conditional test on {rows} rows",
            f"{conditional}, {faster} times faster than causal-learn's KCI",
        ],
        [
            "Screening 5,000 columns, with p-values",
            f"{times_faster} times faster than `mutual_info_regression`",
        ],
        [
            f"Change points in {series} rows",
            f"{search}, {against_ruptures} than ruptures' `KernelCPD`",
        ],
    ]


@made
def conditional_beside_peers():
    cases = "post-nonlinear, [18].*|wiggly.*|AR.0.9.*|Granger, 3.*|season"
    parts = [
        cut("conditional.level", cases, "500"),
        cut("conditional.rivals", cases, ".*false"),
        cut("conditional.power", cases, "Power"),
        cut("conditional.rivals", cases, ".*power"),
    ]
    header = ["Case", "False alarms", "KCI's", "RCIT's", "Power", "KCI's", "RCIT's"]
    body = [
        [rows[0][0], *(cell for row in rows for cell in row[1:])]
        for rows in zip(*parts)
    ]
    return [header, *body[1:]]


@made
def small_samples():
    return cut("uses.small_samples", r"linear|quadratic|circle|spiral|sin.*|\W*Mean\W*")


@made
def machines():
    """Those behind the tables of the page on performance."""
    scripts = defaultdict(list)
    for _, name in _MARKED.findall((ROOT / "docs/performance.md").read_text("utf-8")):
        if "." in name:
            scripts[load(name.split()[0])["machine"]].append(f"`{name.split()[0]}`")
    usual = max(scripts, key=lambda machine: len(scripts[machine]))
    rest = "All others" if len(scripts) > 1 else "All"
    others = [[m, ", ".join(names)] for m, names in scripts.items() if m != usual]
    return [["Machine", "Tables"], *others, [usual, rest]]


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
