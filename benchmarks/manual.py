"""Rewrite the tables of the manual from the saved results. It runs no benchmark.

In a page, the table after ``<!-- results: name -->`` is generated. The name is one of
the functions below; or a saved section, such as ``speed.peers``, and then the position
of the table in it, if that is not 0.
"""

import re
from collections import defaultdict

from saved import ROOT, as_rate, load, markdown_header, markdown_row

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


def most(*selection, **more):
    """The largest rate in a cut. A cell of text may hold several."""
    _, *body = cut(*selection, **more)
    cells = " ".join(str(cell) for row in body for cell in row[1:])
    return max(map(float, re.findall(r"\b[01]\.\d+", cells)))


def percent(rate):
    return f"{100 * float(as_rate(rate)):.{int(rate < 0.0995)}f}%"


def made(function):
    _MADE[function.__name__] = function
    return function


LEVELS = r"(?!\*Power).*"
SHORT_RANGE = r"(?!\*Power|long memory|\*\*Worst\*\*).*"


def _sweep(tests, nulls, columns=None):
    """The largest rates at 5% among the failing cells that match: all, and silent."""
    sections = "sweep.alike", "sweep.unlike", "sweep.long"
    rows = [row for name in sections for row in table(name)[1:]]
    rows = [row for row in rows if _matches(tests, row[0]) and _matches(nulls, row[1])]
    rows = [row for row in rows if _matches(columns, row[3])]
    return max(row[5] for row in rows), max(row[6] for row in rows)


def _hsic():
    return most("calibration.hsic", LEVELS, ".*default.*")


def _mmd():
    equal = most("calibration.mmd", SHORT_RANGE, ".*default.*")
    return max(equal, most("calibration.unequal", SHORT_RANGE))


def _conditional():
    return max(
        most("conditional.level", None, "(?!Warned).*"),
        most("conditional.designs", None, "False alarms"),
        most("conditional.memory"),
    )


def _drift():
    single = most("drift.level", SHORT_RANGE, "(?!KS|Permuted).*")
    return max(single, most("drift.tables"), most("drift.tables", position=1))


@made
def seasons():
    found = defaultdict(list)
    for name in "streams.detector", "streams.samples":
        header, *body = table(name)
        for kind in dict.fromkeys(row[0] for row in body):
            found[kind] += map(max, zip(*(row[4:] for row in body if row[0] == kind)))
    sizes = [title.removeprefix("Batch of ") for title in header[4:]]
    titles = [
        f"Detector: {sizes[0]}",
        *sizes[1:],
        "Scan",
        f"MMD: {sizes[0]}",
        *sizes[1:],
    ]
    return [["Season in", *titles], *([kind, *rates] for kind, rates in found.items())]


@made
def seasonal_power():
    found = defaultdict(list)
    for kind, weeks, *_, a, b, c, d, e, f in table("streams.power")[1:]:
        found[kind, weeks].append([b / a, c / a, e / d, f / d])
    titles = "Detector", "Without `season`", "MMD", "Without `season`"
    rows = [
        [*case, *(f"{sum(r) / len(r):.0%} ({min(r):.0%})" for r in zip(*ratios))]
        for case, ratios in found.items()
    ]
    return [["Season in", "Weeks", *titles], *rows]


@made
def where_it_holds():
    several = max(most("calibration.several", position=k) for k in (0, 1))
    units = max(
        most("calibration.units", None, "False.*|Of .*"),
        most("calibration.units", position=1),
    )
    screening = max(
        most("uses.screening", "`HSIC.*", "False discovery rate"),
        most("calibration.patterned", None, "Default"),
        most("screening.discoveries", None, "FDR.*"),
    )
    hsic = max(_hsic(), most("calibration.lags", "Most.*"))
    adaptive = most("tables.level", SHORT_RANGE)
    rows = [
        ("HSIC, and its lags", "18 kinds of series", hsic, "Blocks of missing rows"),
        (
            "With `prewhiten=True`",
            "Real series; trends, seasons and walks",
            max(
                most("prewhitening.real", None, ".*prewhitened"),
                most("prewhitening.level", None, "Its rate"),
                most("prewhitening.direction", None, "Its rate"),
            ),
            "A weak pulse in a few cycles",
        ),
        ("MMD", "10 to 1,000 rows", _mmd(), "Long memory; some short series"),
        ("Adaptive kernel", "Mixed tables", adaptive, "Short, volatile series"),
        (
            "Conditional, Granger",
            "39 designs",
            _conditional(),
            "Wiggly means; many given columns",
        ),
        (
            "Cross-spectrum",
            "18 kinds of series",
            most("spectrum.level"),
            "Short, steady oscillations",
        ),
        (
            "Three or more variables",
            "6 kinds of series",
            several,
            "Short series of labels in runs",
        ),
        (
            "`DriftDetector`",
            "Batches and scans",
            _drift(),
            "Long memory; rare runs; far values",
        ),
        (
            "With `season`",
            "3 cycles or more",
            max(max(row[1:]) for row in seasons()[1:]),
            "MMD on 5 autocorrelated rows",
        ),
        (
            "`ChangePointTest`",
            "25 kinds of series, at 500 rows",
            most("changes.level", "(?!sticky).*", "500 rows"),
            "Short series, mostly with a warning",
        ),
        ("Screening", "Up to 2,000 columns", screening, "A strong mean that all share"),
        ("With `groups`", "6 to 200 units", units, ""),
        (
            "Dependence of rare events",
            "0.5% to 20% of rows",
            most("rare.level"),
            "A jump in a given column's tail",
        ),
    ]
    header = ["Test", "Holds on", "At worst", "Misses the level on"]
    return [header, *([a, b, percent(rate), c] for a, b, rate, c in rows)]


def _failures():
    """By test and case, the rate of false alarms and that of silent ones."""

    def trap(rows):
        return [most("calibration.traps", rows, c) for c in ("Rejects", "Rejects w.*")]

    def limit(rows):
        return [most("conditional.limits", rows, c) for c in ("False.*", "With no.*")]

    def alone(*selection):
        return most(*selection), None

    long_memory = alone("calibration.mmd", "long memory.*", ".*default.*")
    oscillators = alone("papers.lags", "Osc.*", "False, spectrum")
    return {
        "HSIC: blocks of missing rows": alone("calibration.gaps", "in bl.*", "HSIC"),
        "Prewhitened HSIC: a weak pulse in a few cycles": alone(
            "prewhitening.shapes", "A pulse.*", "HSIC, prewhitened"
        ),
        "Joint test: 100 rows of labels, in runs": _sweep("joint", "auto"),
        "MMD: long memory": long_memory,
        "MMD: 60 rows of AR(0.95)": trap(".*60 each"),
        "MMD: a short, autocorrelated sample against independent rows": trap(
            ".*1,000 ind.*"
        ),
        "MMD: 100 autocorrelated pairs": _sweep("MMD, paired", "auto"),
        "MMD: a panel with no `groups`": trap("MMD, a panel.*"),
        "Adaptive MMD: short tables whose volatility clusters": alone(
            "tables.designs", "GARCH"
        ),
        "Conditional: 20 given columns of 200 rows": limit(".*20 given"),
        "Conditional: means that no regression follows": limit("sin.*|z1.*"),
        "Conditional: rare events that jump in a tail": alone("rare.causes"),
        "Screening: one mean in the given columns for all, with little noise": alone(
            "screening.others", ".*tenth.*", "False.*"
        ),
        "Change points: 120 rows": tuple(
            most("changes.level", "(?!sticky|flags in).*", title)
            for title in ("120 rows", "Silent")
        ),
        "Cross-spectrum: short, steady oscillations": oscillators,
        "`DriftDetector`: long memory": alone("drift.level", "long.*", "(?!KS|Perm).*"),
        "`DriftDetector`: few runs of rare events": _sweep(
            "drift", "auto", "(?!far|Cauchy|many).*"
        ),
        "`DriftDetector`: far values or many labels, in series": _sweep(
            "drift", "auto", "(far|Cauchy|many).*"
        ),
        'MMD with `null="rotation"`: 100 rows against 20': _sweep("MMD.*", "rotation"),
        'Any test with `null="vb1"` or `"vb2"`': _sweep(None, "vb."),
    }


@made
def where_it_fails():
    rows = [
        [case, percent(rate), "–" if silent is None else percent(silent)]
        for case, (rate, silent) in _failures().items()
    ]
    return [["Case", "False alarms", "With no warning"], *rows]


@made
def headline_rates():
    def elsewhere(tests):
        found = [
            (rate, name.partition(": ")[2])
            for name, (rate, _) in _failures().items()
            if _matches(f"({tests}): .*", name)
        ]
        return "; ".join(f"{percent(r)} on {case}" for r, case in sorted(found)[:-3:-1])

    rows = [
        (
            "Independence (HSIC)",
            _hsic(),
            ("calibration.hsic", SHORT_RANGE, "Perm.*"),
            "HSIC",
        ),
        (
            "Two samples (MMD)",
            _mmd(),
            ("calibration.mmd", SHORT_RANGE, "Perm.*"),
            ".*MMD",
        ),
        ("Drift", _drift(), ("drift.level", SHORT_RANGE, "KS"), "`DriftDetector`"),
        (
            "Conditional",
            _conditional(),
            ("conditional.rivals", "AR.*", "KCI, false"),
            "Conditional",
        ),
    ]
    return [
        ["Test", "Ours", "A test for independent rows", "Ours, worst elsewhere"],
        *(
            [name, percent(ours), percent(most(*usual)), elsewhere(tests)]
            for name, ours, usual, tests in rows
        ),
    ]


@made
def headline_real():
    def span(columns):
        _, *body = cut("prewhitening.real", None, columns)
        rates = [rate for row in body for rate in row[1:]]
        return f"{percent(min(rates))} to {percent(max(rates))}"

    endings = ", prewhitened", "", ", in silence"
    return [
        ["Test", "With `prewhiten=True`", "Without", "Without, and with no warning"],
        *(
            [test, *(span(test + end) for end in endings)]
            for test in ("HSIC", "Granger")
        ),
    ]


def _mean_and_worst(name, pattern, test):
    """A table with a row for each pattern and a column for each test, which are in
    those columns of the saved one.
    """
    cells = defaultdict(dict)
    for row in table(name)[1:]:
        cells[row[pattern]][row[test]] = f"{as_rate(row[2])} ({as_rate(row[4])})"
    header = ["Series", *next(iter(cells.values()))]
    return [header, *([label, *row.values()] for label, row in cells.items())]


@made
def prewhitened_kinds():
    return _mean_and_worst("prewhitening.level", 0, 1)


@made
def prewhitened_directions():
    return _mean_and_worst("prewhitening.direction", 1, 0)


@made
def headline_times():
    _, time, _, _, _, ratio = table("speed.peers")[1]
    _, _, _, long, memory, _ = table("scale.long")[1]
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


_SOME_KINDS = r"independent|AR\(0.8\)|\*\*Worst\*\*|\*Power.*"
_SOME_NULLS = r"(?!Vb\d 20).*"


@made
def nulls_of_hsic():
    return cut("calibration.hsic", _SOME_KINDS, _SOME_NULLS)


@made
def nulls_of_mmd():
    return cut("calibration.mmd", _SOME_KINDS, _SOME_NULLS)


@made
def power_with_units():
    by_count = defaultdict(dict)
    for count, test, *_, power in table("calibration.units")[1:]:
        by_count[count][test] = power
    tests = list(next(iter(by_count.values())))
    return [
        ["Units", *tests],
        *([count, *row.values()] for count, row in by_count.items()),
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
def power_on_rare_events():
    rows = cut("rare.power", None, "Shift|Rotation|20 units|Given z|Granger")
    return [[re.sub(r" \([\d.]+\)", "", cell) for cell in row] for row in rows]


@made
def far_tail():
    _, *body = table("calibration.tail")
    header = [f"{n} rows, p = {p}" for n in (40, 300) for p in ("0.001", "0.0001")]
    return [["Columns", "Target", *header], *body]


@made
def power_by_bandwidth():
    return cut("uses.power", None, "Adaptive|Aggregated|1/4|1|hyppo|causal-learn")


@made
def coverage():
    """The lowest of each section's rates for each test, and where it was found."""
    rows = [["Rows a sample", "MMD, at worst", "HSIC, at worst"]]
    for section, label in {
        "short": "200",
        "long": "2,000",
        "short_units": "200, in 10 units",
        "long_units": "2,000, in 40 units",
    }.items():
        cells = []
        for test in "MMD", "HSIC":
            _, *body = cut(f"effects.{section}", None, f"{test}.*")
            rate, name = min((min(row[1:]), row[0]) for row in body)
            cells.append(f"{100 * rate:.1f}% ({name})")
        rows.append([label, *cells])
    return rows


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
        name, *position = match[2].split()
        header, *body = _MADE[name]() if name in _MADE else table(name, *position)
        lines = [markdown_header(header), *map(markdown_row, body)]
        return match[1] + "\n".join(lines) + "\n\n"

    return _MARKED.sub(render, page.read_text(encoding="utf-8")).rstrip("\n") + "\n"


if __name__ == "__main__":
    for page in PAGES:
        if (text := rewritten(page)) != page.read_text(encoding="utf-8"):
            page.write_text(text, encoding="utf-8")
            print(f"Rewrote the tables of {page.relative_to(ROOT)}.")
