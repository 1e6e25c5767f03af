"""The choices that decide a warning, or an interval's width. None changes a p-value.

A lower threshold warns of more doubtful results, and of more sound ones. The sections
on warnings in ``benchmarks/calibration.py``, ``tables.py`` and ``drift.py`` count both.
"""

# Trends and seasons

#: The fraction of a series' variance in its three lowest cosines, where a random walk
#: has about 0.6: the least that every series of a test needs, and that one needs.
SOME_TREND, CLEAR_TREND = 0.17, 0.35
#: Short-range dependence gives a fraction of about this much over n.
TREND_BY_CHANCE = 7
#: The fraction is measured on so many rows, and not at all on fewer than the second.
TREND_ROWS, TREND_MIN_ROWS = 64, 20
#: One column has a step or a ramp if it has this fraction there, and the lowest cosines
#: have so many times the power of higher ones.
LEVEL_CHANGE, LEVEL_CHANGE_RATIO = 0.06, 25
#: A column with fewer rows can show neither a trend nor its autocorrelation.
SHORT_SERIES = 30
#: A frequency stands out if its power tops the mean by this much more than the highest
#: of white noise does, which chance gives in exp(-this) / 2 of series.
PATTERN_HEIGHT = 2.0
#: The p-value at which a season of any shape is worth a test of the innovations.
PULSE_LEVEL = 0.1
#: A series persists if its autocorrelation time is this fraction of its rows.
PERSISTENT_FRACTION = 1 / 30

# Panels and dates

#: Dates repeat if at most this fraction is distinct. Two units give a half.
DISTINCT_DATES = 0.75
#: A period stands out if the autocorrelation at its multiples tops that at the lags
#: beside them by so many standard errors, and by this much.
PANEL_PEAK_Z, PANEL_PEAK_SIZE = 4.5, 0.06
#: The fewest and the most rows, and the most columns, that are searched for a period.
PANEL_MIN_ROWS, PANEL_MAX_ROWS, PERIOD_COLUMNS = 40, 2**15, 4
#: The fraction of steps that may be long. Holidays make up to 4% of business days'.
MAX_MISSING_DATES = 0.05
#: Along a sorted measurement, a smooth effect is nearly constant over so few rows.
LOCAL_ROWS = 12

# Too little data

#: With fewer draws, even a rejection at 5% rests on a fitted tail.
MIN_DRAWS = 19
#: A series is short if it has fewer effective rows. Samples of over so many rows are
#: not checked, since that much autocorrelation shows as a trend.
MIN_EFFECTIVE_ROWS, SHORT_SAMPLE_ROWS = 10, 250
#: The rows that a regression needs: so many, and so many more for each given column.
REGRESSION_ROWS, ROWS_PER_GIVEN_COLUMN = 30, 8

# Low power

#: Squared MMD or normalised HSIC is large from here on: a shift of 0.65 standard
#: deviations, or a correlation of 0.39. Stationary series that are worth 30 independent
#: rows reach it in about exp(-the second) of runs.
LARGE_EFFECT, LARGE_EFFECT_LOG_ODDS = 0.08, 4.0
#: It must be significant on independent rows at this fraction of alpha, and the null so
#: many times as wide as theirs. A near miss is no sign of a blind test.
CLEARLY_SIGNIFICANT, WIDE_NULL = 0.2, 1.2
#: A stretch is looked for if the null is so many times as wide.
WIDENED_BY_STRETCH = 2.5
#: A series is cut into so many pieces. A run of them stands out if its statistic is so
#: many times that of neighbouring pieces, and of any run in the steadiest sample.
STRETCH_PIECES, STRETCH_OVER_NOISE, STRETCH_OVER_STEADIEST = 40, 20, 6
#: From so many times that of neighbouring pieces it is plain, which bursts seldom are.
PLAIN_STRETCH = 45
#: A column with this fraction of the widest one's spread moves the kernel a fiftieth as
#: much.
DROWNED_SPREAD = 1 / 7
#: With fewer pairs of rows alike in their labels, the test has the power of a seventh
#: of the rows.
FEW_MATCHING_PAIRS = 0.02

# Intervals (_statistics; benchmarks/effects.py).

#: An interval sees its error in so many blocks of rows. More is narrower and slower.
INTERVAL_BLOCKS = 64
#: HSIC's error is at least what so many of the lowest cosines show. A spectrum is
#: fitted if they have so many times the mean power, or the rows show autocorrelation.
INTERVAL_SLOW_COSINES, INTERVAL_SLOW_EXCESS = 6, 1.3
#: If the blocks' spectrum is not white, or the rows' autocorrelation has this z-score,
#: it is at least what so many show, and has so many degrees of freedom. Fewer is wider.
INTERVAL_SERIAL_Z, INTERVAL_SERIAL_COSINES, INTERVAL_SERIAL_DEGREES = 2.0, 2, 4
#: Its variance is raised by this factor for the error of the median bandwidths, which
#: adds 10% on normal columns, and 35% on Cauchy ones.
BANDWIDTH_MARGIN = 1.2

# Doubtful rejections

#: The z-scores of a mean that a regression missed, and of serial dependence between
#: rows of one stratum that lie apart.
MISFIT_Z, INTERLEAVED_Z = 2.3, 3.0
#: Labels that are spelt alike may still differ, as genotypes do. They draw a warning if
#: one is so many times as common, among them, in one sample as in another.
SPELLING_RATIO = 10
#: A false discovery would be among the smallest p-values, so screening checks so many.
DIAGNOSED_COLUMNS = 8

# DriftDetector

#: Fewer units cannot show how much units differ.
REFERENCE_UNITS = 6
#: A reference is short if its eight lowest cosines hold this fraction of its variance,
#: and it has fewer effective rows than this.
REFERENCE_SLOW_VARIANCE, REFERENCE_EFFECTIVE_ROWS = 0.3, 20
#: With fewer runs of events, a reference cannot show how long they get.
MIN_REFERENCE_RUNS = 5
#: Gaps come in runs, so a batch may lose this fraction of its rows beyond the usual.
MAX_MISSING_EXCESS = 0.25

# A season that was not asked for (benchmarks/streams.py)

#: It is looked for in so many rows, at this level over all the columns.
SEASON_ROWS, SEASON_LEVEL = 20_000, 0.002
#: Fitted to other cycles, it must predict this share of a column's variance.
SEASON_SHARE = 0.01
#: This share of a batch may be at points of the cycle that the reference lacks.
MAX_UNSEEN = 0.05

# Missing values (benchmarks/streams.py)

#: Samples differ widely if a column's share of missing values does by so much.
FAR_MORE_MISSING = 0.5
#: One kernel has lost much if the complete rows are under this share of a column's.
FEW_COMPLETE = 0.25

# Change points (benchmarks/changes.py)

#: A trend is clear if it gains so much deviance. Each degree beyond 1 costs so much.
TREND_GAIN, TREND_TERM_COST = 12.0, 4.0
#: A series wanders if, beside its steps, it is worth fewer independent rows.
WANDERING_ROWS = 8
#: Steps are doubtful if a stretch is worth fewer independent rows on average, unless
#: their p-value is under this fraction of alpha.
ROWS_A_STRETCH, CLEAR_STEP = 40, 0.05
#: A step is large if it explains this share of an axis's variance; or, where it stands
#: out of the autocorrelation, if it has this size in standard deviations.
LARGE_STEP_SHARE, LARGE_STEP_SIZE = 0.15, 0.65
#: Places within this share of the rows may be those of one change.
SAME_PLACE = 0.02
