"""The cells of the gates: which test runs on which data, and within what limit."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import gate_data as data
import numpy as np
from commits import RELEASE, released
from common import with_warning
from differences import moved_column, unlinked_column
from gate_data import dated, linked_shocks, regression, runs, stepped
from series import KINDS, ar, filtered

import sklearn_kerneltests


@dataclass(frozen=True)
class Test:
    """``rejects(kt, table, groups, **options)``, and the size of its table."""

    rejects: Callable
    columns: int
    rows: int = 300
    # A quick test gets more runs than the least that would settle its cell.
    least_runs: int = 72


def _of_x_and_y(name, **fixed):
    def rejects(kt, table, groups, **options):
        test = getattr(kt, name)(**fixed, **options)
        test.fit(table.iloc[:, 1:], table.iloc[:, 0], groups=groups)
        return test.get_support().any() if name == "HSICSelector" else test.reject_

    return rejects


def _of_columns(name, **fixed):
    def rejects(kt, table, groups, **options):
        units = {} if groups is None else {"groups": groups}
        return getattr(kt, name)(**fixed, **options).fit(table, **units).reject_

    return rejects


def _of_tied_columns(name, **fixed):
    """An interaction test is very cautious if all the columns are unrelated. So the
    last is tied to the second, which leaves the first free and the hypothesis true.
    """

    def rejects(kt, table, groups, **options):
        second, last = table.iloc[:, 1], table.iloc[:, -1]
        tied = last / (last.std() or 1) + second / (second.std() or 1)
        table = table.assign(**{last.name: tied})
        return _of_columns(name, **fixed)(kt, table, groups, **options)

    return rejects


def _mmd(kt, table, groups, **options):
    half = len(table) // 2
    return kt.mmd_test(table.iloc[:half], table.iloc[half:], **options).pvalue <= 0.05


def _detector(kt, table, groups, random_state, **options):
    cut = len(table) * 5 // 6
    return (
        kt.DriftDetector(**options).fit(table.iloc[:cut]).test(table.iloc[cut:]).reject
    )


def _monitor(kt, table, groups, random_state):
    """The last fifth is watched. It is a twentieth of the run length, so 5% are due."""
    cut = len(table) * 4 // 5
    monitor = kt.DriftMonitor(20 * (len(table) - cut)).fit(table.iloc[:cut])
    return monitor.update(table.iloc[cut:])


# Fewer draws are the one departure from the defaults: 999 take up to a second a run.
FEW = {"n_resamples": 99}
TESTS = {
    "HSIC": Test(_of_x_and_y("HSICTest"), 2, least_runs=144),
    "HSIC, table": Test(_of_x_and_y("HSICTest"), 4),
    "Lags": Test(_of_x_and_y("LagHSICTest"), 2),
    "Granger": Test(_of_x_and_y("GrangerTest"), 2),
    "Graph": Test(_of_columns("DependenceGraph"), 3),
    "Screening": Test(_of_x_and_y("HSICSelector"), 4),
    "Screening, wide": Test(_of_x_and_y("HSICSelector"), 30),
    "Conditional": Test(_of_x_and_y("ConditionalHSICTest", given=["v2"]), 3),
    "Spectrum": Test(_of_x_and_y("CrossSpectrumTest"), 2),
    "Joint": Test(_of_columns("JointIndependenceTest", **FEW), 3),
    "Lancaster": Test(_of_tied_columns("LancasterTest"), 3),
    "Three-way": Test(_of_tied_columns("ThreeWayHSICTest"), 3),
    "Streitberg": Test(_of_tied_columns("StreitbergTest", **FEW), 4),
    "Interaction": Test(_of_columns("LancasterTest"), 3),
    "MMD": Test(_mmd, 1, 600, least_runs=144),
    "MMD, long": Test(_mmd, 1, 3000),
    "MMD, table": Test(_mmd, 4, 600),
    "Detector": Test(_detector, 1, 1200),
    "Detector, long": Test(_detector, 1, 6000),
    "Detector, table": Test(_detector, 4, 1200),
    "Monitor": Test(_monitor, 1, 2500),
    "Monitor, table": Test(_monitor, 4, 2500),
    "Change points": Test(_of_columns("ChangePointTest"), 1, 500),
    "Change points, known date": Test(_of_columns("ChangePointTest", at=250), 1, 500),
    "Serial": Test(_of_columns("SerialIndependenceTest"), 1),
}


@dataclass(frozen=True)
class Cell:
    block: str
    case: str
    test: str
    draw: Callable
    limit: float
    # For power only: the runs, the release's figure on them with the options that gave
    # it, and all the options that were tried.
    runs: int = 0
    release: float | None = None
    best: str = ""
    tried: list = field(default_factory=list)

    @property
    def name(self):
        return f"{self.block}: {self.test}: {self.case}"


def _block(block, limit, cases):
    return [
        Cell(block, case, test, draw, limit)
        for case, (draw, tests) in cases.items()
        for test in tests
    ]


QUICK = ["HSIC", "Lags", "Screening"]
MAIN = ["HSIC", "Lags", "Granger", "Graph", "Screening"]
MOST = [*MAIN, "Conditional", "Spectrum", "Joint", "Lancaster", "Three-way"]
WIDE = [*MOST, "HSIC, table"]
ALL = [*WIDE, "Streitberg"]
SAMPLES = ["MMD", "Detector", "Monitor", "Change points"]
RARE = data.rare_flags, data.flags_in_runs, data.rare_counts, data.rare_amounts

DEPENDENCE = {
    "M3, yearly": (data.m3("yearly"), ALL),
    "M3, quarterly": (data.m3("quarterly"), ALL),
    "M3, monthly": (data.m3("monthly"), WIDE),
    "Real tables, y shuffled": (
        data.unpaired_table,
        ["HSIC", "HSIC, table", "Screening"],
    ),
    "Every kind, alone": (runs(), WIDE),
    "Every kind, summed into walks": (runs(pattern=np.cumsum), WIDE),
    "Every kind, a shared trend": (runs(pattern=data.with_trend), ALL),
    "Every kind, a shared season": (runs(pattern=data.with_season), WIDE),
    "Rare flags, counts and amounts": (runs(*RARE), MOST),
    "AR(0.9), before and after": (
        data.before_and_after,
        ["HSIC", "HSIC, table", "Screening"],
    ),
    "Dated rows, shuffled": (data.shuffled_dates, [*MAIN, "Conditional", "Joint"]),
    "Gaps: a tenth of the values": (data.scattered_gaps, MAIN),
    "Gaps: blocks of rows": (data.missing_blocks, QUICK),
    "Gaps: 30% of the dates": (data.absent_dates, QUICK),
    "Panel: 12 stores, by (date, store)": (data.stores(12), [*MAIN, "Conditional"]),
    "Panel: 4 stores": (data.stores(4), QUICK),
    "Panel: 10 units share a walk": (data.shared_walks, QUICK),
    "Pairs of every kind": (runs(), ["Screening, wide"]),
    "Pairs of rare events": (runs(*RARE), ["Screening, wide"]),
    "Pairs under a season": (runs(pattern=data.with_season), ["Screening, wide"]),
    "x mirrors an AR(2) y": (data.mirror, ["Granger"]),
}
CALENDAR = {
    case: (draw, [*MAIN, "Joint", "Lancaster"])
    for case, draw in {
        "Closed at weekends": dated(data.days, data.closed_days, 365),
        "Zero until a launch": dated(data.days, data.launch, 365),
        "A peak at each month's end": dated(data.days, data.month_end, 730),
        "Office hours in UTC, across a clock change": dated(
            data.across_a_clock_change, data.paris_office, 672
        ),
    }.items()
}
TWO_YEARS = dated(data.days, data.weather, 730)
UNCHANGED = {
    "Two years of days with a yearly cycle": (TWO_YEARS, ["Change points"]),
    "Hours with a daily cycle": (dated(data.hours, data.daily_cycle), SAMPLES),
    "Days with weekends": (dated(data.days, data.weekends), SAMPLES),
    "Months with a yearly cycle": (dated(data.months, data.yearly_cycle), SAMPLES),
    "Counts in office hours, 12 weeks": (
        dated(data.hours, data.office_counts, 2016),
        SAMPLES,
    ),
    "Rare flags, counts and amounts": (runs(*RARE), SAMPLES),
    "Every kind": (runs(), ["Change points, known date"]),
    "Every kind, on a straight trend": (
        runs(pattern=data.with_trend),
        ["Change points", "Change points, known date"],
    ),
    "Every kind, four columns": (
        runs(),
        ["MMD, table", "Detector, table", "Monitor, table"],
    ),
    "Real tables, split at random": (
        data.real_table,
        ["MMD, table", "Detector, table", "Monitor, table"],
    ),
    "Panel: the same 20 stores, later": (
        data.stores(20),
        ["MMD", "Detector", "Change points"],
    ),
    "Panel: 10 stores against 10 others": (data.stores(20, by_store=True), ["MMD"]),
    "Independent rows, with a date column": (data.independent_rows, ["Serial"]),
}
STATIONARY = {name: (runs(kind), [*QUICK, *SAMPLES]) for name, kind in KINDS.items()}
# 300 rows of these are worth 30 independent ones or fewer. Such samples often differ
# widely by chance, which is called inconclusive, so here they are five times as long.
PERSISTENT = [
    "AR(0.95)",
    "moving average 20",
    "smooth AR(2)",
    "sticky states",
    "two time scales",
]
SHORT, LONG = ["MMD", "Detector"], ["MMD, long", "Detector, long"]
QUIET = {
    **{
        name: (draw, QUICK + (LONG if name in PERSISTENT else SHORT))
        for name, (draw, _) in STATIONARY.items()
    },
    "Real tables": (
        data.real_table,
        ["HSIC", "HSIC, table", "Screening", "MMD, table"],
    ),
}

# What a user of the release could have passed, and the defaults now choose themselves.
# An option is not tried where it would reject with no effect, as under a season.
PLAIN, WHITE, ADAPTIVE = {}, {"prewhiten": True}, {"kernel": "adaptive"}
VIEWS, KERNELS = [PLAIN, WHITE], [PLAIN, ADAPTIVE]


def _lags(*counts):
    return [{"lags": count, **view} for count in counts for view in VIEWS]


def _season(cycle):
    return [{"season": cycle}]


# Where the defaults cost more than .05 beside an option that was told the answer.
WIDER_MARGINS = {
    # A far lag has little of alpha.
    ("Granger", "Shocks of AR(0.8), at lag 6"): 0.175,
    # The link is in the values alone, and some runs cannot be shown to be steady.
    ("HSIC", "Shared volatility"): 0.1,
    ("HSIC", "A slow link under noise"): 0.125,
    # Without the class that sorted them, both columns look like trending series.
    ("HSIC", "Sorted: wine, alcohol and colour"): 0.3,
    ("HSIC", "Sorted: wine, any two columns"): 0.2,
}


def _power(test, case, draw, tried, release, best, runs=360, margin=0.05):
    floor = round(release - WIDER_MARGINS.get((test, case), margin), 3)
    return Cell("power", case, test, draw, floor, runs, release, best, tried)


def _independent(case, draw, release, best):
    case = f"Independent rows: {case}"
    return _power("HSIC", case, draw, VIEWS, release, best, runs=720, margin=0.03)


def _times(size):
    return lambda shock: size * shock


def _squared(size):
    return lambda shock: size * shock**2


# The figure and the options that end each entry are printed by ``gates --floors``.
POWER = [
    _independent("a straight link", regression(lambda x, e: 0.26 * x + e), 0.912, ""),
    _independent("a square", regression(lambda x, e: 0.24 * x * x + e), 0.931, ""),
    _independent(
        "a spread that follows x",
        regression(lambda x, e: e * np.exp(0.24 * x)),
        0.935,
        "",
    ),
    _independent("30 rows", regression(lambda x, e: 0.9 * x + e, 30), 0.844, ""),
    _independent("rare flags", data.linked_flags, 0.885, ""),
    _power(
        "HSIC",
        "Shocks of AR(0.8), straight",
        linked_shocks(_times(0.2)),
        VIEWS,
        0.711,
        "prewhiten=True",
        720,
    ),
    _power(
        "HSIC",
        "Shocks of AR(0.8), squared",
        linked_shocks(_squared(0.25)),
        VIEWS,
        0.935,
        "prewhiten=True",
        720,
    ),
    _power(
        "HSIC",
        "A white x drives a persistent y",
        data.white_driver,
        VIEWS,
        0.897,
        "prewhiten=True",
        720,
    ),
    _power("HSIC", "Shared volatility", data.shared_volatility, VIEWS, 0.989, ""),
    _power("HSIC", "A slow link under noise", data.slow_link, VIEWS, 1.0, ""),
    _power(
        "HSIC",
        "Shocks of walks",
        linked_shocks(_times(0.26), memory=1),
        VIEWS,
        0.908,
        "prewhiten=True",
    ),
    _power(
        "HSIC",
        "Shocks under a season",
        linked_shocks(_times(0.27), pattern=data.with_season),
        [WHITE],
        0.892,
        "prewhiten=True",
    ),
    _power(
        "HSIC",
        "Sorted: iris, sepal length and petal width",
        data.sorted_table("iris", 100, [0, 3]),
        VIEWS,
        1.0,
        "",
        720,  # Its power is about 0.97, which fewer runs cannot tell from the limit.
    ),
    _power(
        "HSIC",
        "Sorted: wine, alcohol and colour",
        data.sorted_table("wine", 120, [0, 9]),
        VIEWS,
        0.944,
        "",
        144,
    ),
    _power(
        "HSIC",
        "Sorted: wine, any two columns",
        data.sorted_table("wine", 150),
        VIEWS,
        0.422,
        "",
    ),
    _power(
        "HSIC", "Sorted: a grid and its sine", data.sine_of_a_grid, VIEWS, 0.989, ""
    ),
    _power(
        "HSIC",
        "The hour, under a yearly wave",
        data.hour_of_the_day,
        [*VIEWS, {"null": "permutation", **FEW}],
        1.0,
        "null='permutation', n_resamples=99",
        36,
    ),
    _power(
        "HSIC, table",
        "Columns in unlike units",
        data.unlike_units,
        KERNELS,
        0.898,
        "kernel='adaptive'",
        216,
    ),
    _power(
        "Lags",
        "Shocks of AR(0.8), at lag 2",
        linked_shocks(_times(0.35), 2),
        VIEWS,
        0.917,
        "prewhiten=True",
    ),
    _power(
        "Lags",
        "Shocks of AR(0.8), at lag 14",
        linked_shocks(_times(0.4), 14),
        _lags(17),
        0.95,
        "lags=17, prewhiten=True",
    ),
    _power(
        "Granger",
        "Shocks of AR(0.8), at lag 1",
        linked_shocks(_times(0.31), 1),
        _lags(1),
        0.977,
        "lags=1, prewhiten=True",
        216,
    ),
    _power(
        "Granger",
        "Shocks of AR(0.8), at lag 6",
        linked_shocks(_times(0.33), 6),
        _lags(6),
        0.912,
        "lags=6, prewhiten=True",
        216,
    ),
    _power(
        "Graph",
        "Shocks of two AR(0.8) in three",
        linked_shocks(_times(0.3)),
        VIEWS,
        0.928,
        "prewhiten=True",
    ),
    _power(
        "Screening",
        "Shocks of one AR(0.8) in three, squared",
        linked_shocks(_squared(0.28)),
        VIEWS,
        0.911,
        "prewhiten=True",
    ),
    _power(
        "Conditional",
        "AR(0.5), beyond a common cause",
        data.confounded,
        [PLAIN],
        0.919,
        "",
    ),
    _power(
        "Spectrum",
        "Shocks of AR(0.8), at lag 2",
        linked_shocks(_times(0.62), 2),
        VIEWS,
        0.922,
        "prewhiten=True",
    ),
    _power(
        "Joint", "A product of two columns", data.product(0.5), [PLAIN], 0.935, "", 216
    ),
    _power(
        "Interaction",
        "A product of two columns",
        data.product(0.35),
        [PLAIN],
        0.956,
        "",
    ),
    _power("Serial", "A square, at lag 5", data.squared_past, [PLAIN], 0.926, "", 216),
    _power(
        "MMD",
        "A shift of independent rows",
        stepped(runs(filtered), 0.35),
        [PLAIN],
        0.886,
        "",
    ),
    _power(
        "MMD", "A shift of AR(0.8)", stepped(runs(ar(0.8)), 2.0), [PLAIN], 0.856, ""
    ),
    _power(
        "MMD",
        "A shift under a daily cycle",
        stepped(dated(data.hours, data.daily_cycle), 0.8),
        _season("day"),
        0.85,
        "season='day'",
    ),
    _power(
        "MMD, table",
        "A shift among unlike units",
        stepped(data.mixed_units, 0.42),
        KERNELS,
        0.926,
        "kernel='adaptive'",
        216,
    ),
    _power(
        "MMD, table",
        "Breast cancer: one column moves",
        data.two_samples(moved_column),
        KERNELS,
        0.972,
        "kernel='adaptive'",
        72,
    ),
    _power(
        "MMD, table",
        "Breast cancer: one column is unlinked",
        data.two_samples(unlinked_column),
        KERNELS,
        0.819,
        "kernel='adaptive'",
        72,
    ),
    _power(
        "Detector",
        "A step within a batch",
        stepped(runs(filtered), 0.8, 1 / 12),
        [PLAIN],
        0.925,
        "",
    ),
    _power(
        "Detector",
        "A shift under a daily cycle",
        stepped(dated(data.hours, data.daily_cycle), 0.8, 1 / 6),
        _season("day"),
        0.894,
        "season='day'",
    ),
    _power(
        "Detector, table",
        "A shift among unlike units",
        stepped(data.mixed_units, 0.42, 1 / 6),
        [PLAIN],
        0.963,
        "",
        216,
    ),
    _power(
        "Change points",
        "A step in independent rows",
        stepped(runs(filtered), 0.65),
        [PLAIN],
        0.922,
        "",
    ),
    _power(
        "Change points",
        "A step in AR(0.5)",
        stepped(runs(ar(0.5)), 1.2),
        [PLAIN],
        0.939,
        "",
    ),
    _power(
        "Change points",
        "A step under a yearly cycle",
        stepped(dated(data.months, data.yearly_cycle), 0.65),
        _season("year"),
        0.922,
        "season='year'",
    ),
    # The release had no means to see these, so their floors are plain figures.
    *(
        Cell("power", case, test, draw, 0.9, 144)
        for test, case, draw in [
            ("Detector", "AR(0.95) gains noise", data.gaining_noise),
            ("Screening, wide", "XOR of two columns", data.exclusive_or),
            ("Change points", "A spread that grows", data.widening),
            (
                "Change points",
                "A step in two years of days",
                stepped(TWO_YEARS, 3, 0.6),
            ),
            ("Monitor", "A step in AR(0.8)", stepped(runs(ar(0.8)), 2.5, 1 / 10)),
        ]
    ),
]

CELLS = [
    *_block("dependence", 0.075, DEPENDENCE),
    *_block("calendar", 0.1, CALENDAR),
    *_block("kinds", 0.075, STATIONARY),
    *_block("samples", 0.075, UNCHANGED),
    *_block("warnings", 0.03, QUIET),
    *POWER,
]
BY_NAME = {cell.name: cell for cell in CELLS}


def run(name, numbers, options):
    """Whether each run rejects, and whether it warns. Options go to the release."""
    cell = BY_NAME[name]
    test = TESTS[cell.test]
    kt = sklearn_kerneltests if options is None else released(RELEASE)
    found = []
    for number in numbers:
        rng = np.random.default_rng([zlib.crc32(cell.case.encode()), number])
        table = cell.draw(rng, test.columns, test.rows)
        groups = table.pop("unit").to_numpy() if "unit" in table else None
        rejects, warned = with_warning(
            test.rejects, kt, table, groups, random_state=number, **options or {}
        )
        found.append((bool(rejects), bool(warned)))
    return found
