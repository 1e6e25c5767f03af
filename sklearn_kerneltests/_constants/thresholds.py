"""The choices that decide a warning, or an interval's width. None changes a p-value.

A lower threshold warns of more doubtful results, and of more sound ones. The sections
on warnings in ``benchmarks/gates.py`` count both.
"""

# Trends and seasons

#: The fraction of a series' variance in its three lowest cosines, where a random walk
#: has about 0.6: the least that every series of a test needs, and that one needs.
SOME_TREND, CLEAR_TREND = 0.17, 0.35
#: Short-range dependence gives a fraction of about this much over n.
TREND_BY_CHANCE = 7
#: The fraction is not measured on fewer rows.
TREND_MIN_ROWS = 20
#: One column has a step or a ramp if it has this fraction there, and the lowest cosines
#: have so many times the power of higher ones.
LEVEL_CHANGE, LEVEL_CHANGE_RATIO = 0.06, 25
#: A column with fewer rows can show neither a trend nor its autocorrelation.
SHORT_SERIES = 30

# Panels and dates

#: In a panel, a row is nearer to the one in its place on the date before than to the
#: next one there, by so many standard errors, in one of so many columns.
PANEL_Z, PANEL_COLUMNS = 4.5, 4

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
#: A sample changes within itself if the null is so many times as wide as its rows'
#: nearest autocorrelation explains, and its first cosine, or its first four, have so
#: many times the power of higher ones.
WIDENED_BY_CHANGE, TREND_RATIO, EPISODE_RATIO = 4.0, 12.0, 16.0
#: Permutations that were asked for get a warning if their null is so much too narrow.
TOO_NARROW = 2.5

# Intervals (_statistics).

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

#: The z-score of a mean that a regression missed.
MISFIT_Z = 2.3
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

# Seasons

#: This share of a batch may be at points of the cycle that the reference lacks.
MAX_UNSEEN = 0.05

# Missing values (the gates)

#: Samples differ widely if a column's share of missing values does by so much.
FAR_MORE_MISSING = 0.5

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
