"""The choices that can change a p-value, in the order in which a fit meets them.

Each comment says what the value trades. Most were set on the benchmark that their
section names. ``benchmarks/constants.py`` halves and doubles every one.
"""

import numpy as np

# Reading the rows (_data)

#: Up to this many distinct whole numbers in y are class labels. It is part of the API.
MAX_CLASSES = 20
#: Dates take even steps if over this share of their distances are whole steps. Absent
#: ones become gaps, unless they are so many for each row that hardly any has a past.
EVEN_STEPS, ABSENT_DATES_A_ROW = 0.95, 4
#: Absent dates are still gaps if this share of the rows repeat the date before.
REPEATED_DATES = 0.05
#: The columns of a variable that are searched for a period or for steps.
ORDER_COLUMNS = 64
#: With more columns than the first, only so many values are searched for a period.
PERIOD_FEW_COLUMNS, PERIOD_VALUES = 3, 2**22
#: A column is periodic if its mean squared change over a period is under this fraction
#: of that between unrelated rows. Higher sends smooth series to the weaker rotation.
PERIOD_MISMATCH = 0.05
#: Shorter series, and fewer spikes, repeat by chance; so the first must match closer.
PERIOD_ROWS, PERIOD_SPIKES = 200, 3.9
#: A step under noise is this many median absolute changes: about 5 standard deviations.
STEP_JUMP = 7.5
#: Between steps, the changes must correlate below this: -1/2 is noise, and 0 a walk.
STEP_NOISE_CORRELATION = -0.35
#: More runs of one row mean isolated events. Shared steps must have this z-score.
STEP_SINGLE_ROWS, STEP_Z = 0.4, 4.0
#: A column marks rare events if over this fraction of its rows has none.
EVENTLESS_ROWS = 2 / 3

# Prewhitening (_time_series; the gates)

#: Under "auto", a model is sought for a column if any of a few signs has the chance
#: exp(-this) on independent rows. Lower is slower, and higher misses weak trends.
SIGN_LOG_ODDS = 5.0
#: A series is not steady if it hints so much at a trend or a season. Higher admits the
#: values of series that share a weak one; lower loses links that are only slow.
HINT_LOG_ODDS = 2.5
#: The 95% quantile, for random walks, of the ratio that shows a series to be steady.
FLAT_RATIO = 0.438
#: A monotone column was sorted if its spacings are this ragged. Those of a sorted
#: sample have 1/2. Lower takes growing totals for sorted rows.
RAGGED_SPACINGS = 0.4
#: In screening, a column's score is the larger of two views if both have this p-value.
REPORTED_LEVEL = 0.05
#: What units share on their dates is a series if there are so many dates.
SHARED_DATES = 12
#: The fewest rows that a model is fitted to, and that a unit needs for one of its own.
MIN_ROWS_TO_PREWHITEN, ROWS_FOR_OWN_MODEL = 8, 50
#: A series is tied if its commonest value has over this share of the rows. Lower breaks
#: more ties at random, which costs power; higher lets the ties show the time.
TIED_SHARE = 0.35
#: The changes are modelled if their spread is under this fraction of the series' own,
#: which is a lag-one autocorrelation of 0.9.
SMALL_CHANGES = 0.45
#: The furthest of the near lags; and the rows for each of them, or for each degree of a
#: trend. The lag of a whole season needs so many cycles, since it costs the first.
MAX_ORDER, ROWS_PER_TERM, CYCLES_FOR_LAG = 13, 10, 5
#: The rows in each mean of the past that a prediction may use.
PAST_WINDOWS = 3, 10, 40
#: A tied series has one such mean, of at least this fraction of its rows. Lower breaks
#: the ties of stationary bursts, such as storms; higher misses a rate that wanders.
TIED_WINDOW = 1 / 8
#: Its rows are ranked apart if a gap of this share of the range parts their means.
STRATUM_GAP = 0.25
#: The squared t-ratio that a harmonic or the level needs; and that a mean of the past
#: or a curve needs beyond Schwarz's. Higher leaves more of a season or a trend in.
AKAIKE_PENALTY, CURVE_PENALTY = 2.0, 2.0
#: A harmonic with this fraction of the noise's variance is kept in any case.
STRONG_WAVE = 0.15
#: That of a break in level, beyond 2 log n. Random walks pass a lower one.
BREAK_PENALTY = 10.0
#: The most breaks, and the fewest rows before the first and after the last.
MAX_BREAKS, BREAK_ROWS = 5, 5
#: A whole period has the harmonics for any shape of up to so many rows; others so many.
FREE_SEASON_ROWS, SEASON_HARMONICS = 168, 12
#: A season is sought if it would turn so often, and taken at this p-value. At most so
#: many are.
MIN_CYCLES, SEASON_LEVEL, MAX_SEASONS = 3, 0.01, 3
#: The month counts as so many trials: it has two forms, and spends many terms.
MONTH_TRIALS = 10
#: A point of a cycle is closed if at most this share of its rows are active; and a
#: schedule is taken at this p-value. Higher takes rows from rare events.
OPEN_BY_EXCEPTION, SCHEDULE_LEVEL = 0.05, 1e-4
#: A run of one value is a shutdown if it is so many times as long as the other runs.
#: The rows that stay open must change their value so often.
SHUTDOWN, OPEN_CHANGES = 5, 20
#: Twice the log-likelihood that a clock with summer time must gain over the dates' own.
SUMMER_TIME_PENALTY = 10.0
#: An outlier is so many times as far from the trend as 95% of the rows: 6 standard
#: deviations. Errors beyond the second, in mean sizes, get Huber's weights.
OUTLIER_RATIO, HUBER_SIZE = 3.0, 3.0
#: A row is left out if the squared coefficients of the lags that it lacks exceed this.
MISSING_PAST = 0.1
#: For the spread, sizes are clipped at this quantile, and at so many times the expected
#: one. This fraction of their mean is added to each.
SPREAD_CLIP, SPREAD_RATIO, SPREAD_FLOOR = 0.98, 6.0, 0.01
#: Twice the log-likelihood that a term of the spread must gain; and a plain slope.
SPREAD_PENALTY, SPREAD_SLOPE_PENALTY = 7.0, 4.0
#: The rows in each mean of the recent sizes, and its weight against the steady one.
#: Volatility that moves faster stays in the innovations.
SPREAD_WINDOWS, RECENT_WEIGHT = (8, 24), 0.9
#: Errors are mostly ties if their median size is under this fraction of their mean
#: size. Normal ones have 0.85, and Student's with 2 degrees of freedom 0.65.
SPIKED_ERRORS = 0.55
#: Before prewhitening, a screened series loses its regression on the given columns,
#: unless that multiplies the variance of its changes by more. Higher keeps chance fits.
ROUGHER_BY_FIT = 1.01
#: Granger's test is given at least so many of y's last innovations, if it has so many
#: rows for each. With fewer, an effect seems to lead a cause with a curved past.
GIVEN_INNOVATIONS, ROWS_PER_INNOVATION = 3, 25
#: Under "auto" it tries so many lags, and the nearest has this share of alpha.
GRANGER_LAGS, NEAREST_LAG_WEIGHT = 10, 0.75
#: The deviance that a lag must gain, where a plain autoregression chooses its order.
PAST_PENALTY = 3.0
#: Fitting K classes to n rows lowers an autocorrelation r by up to (1 + this r) K / n.
#: Lower takes walks for effects of a sorted variable; higher misses smooth effects.
CLASS_BIAS = 5.0

# ``season`` in MMDTest and DriftDetector (_time_series; the gates)

#: "auto" looks for a cycle in so many rows, at this level over all the columns. Fitted
#: to its other turns, it must predict this share of a column's variance.
SEASON_ROWS, SHOWN_SEASON_LEVEL, SEASON_SHARE = 20_000, 0.002, 0.01
#: The share of the chosen harmonics that may be noise. Lower leaves more of a weak or a
#: sharp season in; higher widens the null by the error of more terms.
HARMONIC_LEVEL = 0.05
#: Numbers are not adjusted if over this share of the pairs of rows have one value.
TIED_PAIRS = 0.1
#: A season in the shape is looked for in so many labels, or bins of equal size.
SEASON_LABELS, SEASON_BINS = 12, 4
#: The reference's cycles are held out in so many folds, at this weight. More folds
#: are slower, and treat its rows more nearly as new ones.
SEASON_FOLDS, FOLD_RIDGE = 6, 0.02
#: Between samples, the null allows for what the season takes of so many cosines.
SEASON_COSINES = 32
#: Whether the season of labels and counts has moved is seen on so many harmonics, with
#: this weight of alpha.
MOVED_HARMONICS, MOVED_SEASON_WEIGHT = 2, 0.2

# Scans of lags (_scans/lags.py)

#: By default the lags up to the first are near. The further ones together have the
#: second as their weight of alpha, where the near ones together have 1.
NEAR_LAGS, FAR_LAGS_WEIGHT = 10, 0.1
#: The same weight for the sum over the lags on each side of 0, if those are so many.
#: Higher costs power on a link at one lag.
LAG_SUM_WEIGHT, LAGS_TO_SUM = 0.05, 3
#: The sums take so many principal features, which are found from so many rows.
LAG_SUM_FEATURES, LAG_SUM_ROWS = 2, 12
#: The scale of the null's tail is the mean excess of this share of the shifts.
LAG_TAIL_SHARE = 0.1

# Missing values (the gates)

#: The fewest values that a column needs to be tested: in a reference, and in a sample.
MIN_REFERENCE_ROWS, MIN_SAMPLE_ROWS = 8, 2
#: All the columns are tested together if each sample has so many complete rows.
MIN_COMPLETE_ROWS = 40
#: The weight of alpha that "include" gives to the shares of missing values.
MISSING_WEIGHT = 0.25
#: A column shows how long its own gaps are if it has so many.
MIN_GAPS = 20
#: Between samples, a gap that is so many times as long as any other is no usual one.
#: Lower finds more outages, and takes more chance gaps for one.
OUTAGE_RATIO = 8

# Bandwidths and scales (_kernels; benchmarks/tables.py power)

#: Beyond so many rows, the median distance is estimated from so many quantiles of one
#: column, or pairs of rows of several. Fewer would miss it by more than 5%.
MEDIAN_EXACT_ROWS, MEDIAN_QUANTILES, MEDIAN_PAIRS = 500, 80, 20_000
#: The rows behind any other quantile of the distances. More is steadier, and quadratic.
QUANTILE_ROWS = 400
#: Beyond so many robust standard deviations a column's scale turns logarithmic. Lower
#: tames outliers more, and bends the linear relations that whitening relies on.
SCALE_KNEE = 3.0
#: That scale draws in the tails, and so gives a normal column's shift the MMD of one
#: that is so many times as far. A tolerance allows for it.
RESCALED_GAIN = 1.025
#: Up to so many labels get orthogonal vectors; more get random ones of this length.
LABEL_DIMENSIONS = 16
#: Added to each unit variance before whitening. Lower shows the breach of a tighter
#: relation, and magnifies more noise.
WHITENING_RIDGE = 0.01
#: With fewer rows a column, whitening would make all rows equally far apart.
WHITENING_ROWS_PER_COLUMN = 4

# The adaptive kernel and grids (_pipeline; benchmarks/tables.py power, uses.py power)

#: The kernels on the ranks of one column. Each has the cut-off of x's cosines, that of
#: y's, and its weight of alpha. Most links are smooth, so the widest weighs most. A
#: fine one may be a wiggly function of either variable, or fine in both.
PAIR_CANDIDATES = (2, 2, 4), (8, 0.5, 0.5), (0.5, 8, 0.5), (4, 4, 1)
#: Screening takes fewer cosines, which is three times as fast.
SCREENING_CANDIDATES = (2, 2, 4), (5, 0.5, 1)
#: The same between samples. Ranks hardly see a mean that a few large values moved, so
#: the last is the plain value. It sees a shift as the widest does, so each weighs less.
SAMPLE_CANDIDATES = (2, 2, 1), (5, 5, 4), (0, 0, 1)
#: The quantiles of the distances that are tried as bandwidths below the median. Each
#: sees a finer scale, and costs a little power on the rest. HSIC tries them in pairs.
MMD_QUANTILES, HSIC_QUANTILES = (0.12, 0.04, 0.012), (0.2, 0.06)
#: The ladder of bandwidths also goes down to this multiple of the median, and skips a
#: bandwidth that is above that multiple of the one before.
LADDER_LOWEST, LADDER_STEP = 1 / 3, 2 / 3
#: Weights of alpha, beside 1 for all the single columns: for the columns together, and
#: for them whitened or in their own units.
JOINT_WEIGHT, RESCALED_WEIGHT = 3, 2
#: Up to so many rows its Grams are exact; fewer if two are permuted for every draw.
ADAPTIVE_EXACT_ROWS, ADAPTIVE_EXACT_ROWS_TO_PERMUTE = 4096, 256
#: Beyond that it takes two features for each column, within these bounds.
ADAPTIVE_FEATURES = 256, 1024
#: AggregatedTest's default multiples of the median bandwidth.
GRID_SCALES = (1 / 8, 1 / 4, 1 / 2, 1.0, 2.0)

# Approximate kernels (_gram; benchmarks/scale.py linear)

#: Nystroem's landmarks come from so many rows. More follows rare rows better.
NYSTROEM_SAMPLE = 768
#: An exact factor of this rank is held whatever working_memory is. One column has less.
ALWAYS_EXACT_RANK = 40
#: The products of features that a statistic may have for each of n_components, and the
#: fewest features that a variable is cut to. More sees finer dependence, in more time.
PRODUCTS_PER_COMPONENT, MIN_PRODUCT_FEATURES = 64, 8
#: Evenly spaced shifts need so many rows each, or padding would be over 3% of the rows.
ROWS_PER_SPACED_SHIFT = 32
#: The default number of features in CrossSpectrumTest, and in the conditional tests.
SPECTRUM_FEATURES, RESIDUAL_FEATURES = 64, 40

# null="auto" (_pipeline, _time_series; the gates)

#: A sample with fewer rows, or fewer effective ones, cannot show its autocorrelation.
SHORT_SAMPLE = 30
#: Nor can one of under so many rows show a weak, slow one, such as that of volatility.
#: A sample so many times as long then stands in. Higher relies more on that assumption.
MODEST_SAMPLE, LONGER_SAMPLE_RATIO = 250, 2
#: Not among more samples, nor for one whose autocorrelation is this much higher.
FEW_SAMPLES, AUTOCORRELATION_EXCESS = 4, 0.2
#: A short sample is shifted along data of so many times its length, and so many rows.
STRETCHES_TO_SHIFT, ROWS_TO_SHIFT = 10, 100
#: A sample has as many cosines as rows, and the rotation null needs so many.
MIN_ROWS_TO_ROTATE = 5
#: The kernel features, and the most rows, on which autocorrelations are measured.
AUTOCORRELATION_LANDMARKS, AUTOCORRELATION_ROWS = 12, 8192
#: An autocorrelation counts beyond so many standard errors. Lower finds weaker ones,
#: and finds some in independent rows.
AUTOCORRELATION_Z = 3.5
#: The check of exchangeability reads so many pieces of so many rows, up to this lag.
SERIAL_PIECES, SERIAL_PIECE_ROWS, SERIAL_MAX_LAG = 8, 128, 12
#: It needs this z-score at lag 1, that at other lags, and an autocorrelation this size.
SERIAL_FIRST_Z, SERIAL_Z, SERIAL_SIZE = 3.7, 4.5, 0.1
#: Labels are patterned if their squared autocorrelations sum to more. In random order
#: the sum is about 1 / (n_classes - 1), and passes this in under 1% of cases.
PATTERNED_LABELS = 2.2
#: Against such labels, columns are permuted if that understates the null's mean by
#: under these z-scores, for the table and for the column, and by under this fraction.
#: Higher gives more power, and more false discoveries under weak autocorrelation.
EXCHANGEABLE_TABLE_Z, EXCHANGEABLE_COLUMN_Z, EXCHANGEABLE_EXCESS = 2.5, 3.0, 0.3
#: The most columns, and values, that stand for the table there.
EXCHANGEABLE_COLUMNS, EXCHANGEABLE_VALUES = 256, 2**20

# Regression on given columns (_regression; benchmarks/conditional.py)

#: A column of numbers splits the strata further if they keep so many rows on average.
#: It may hold codes, in which no mean is smooth. Each stratum costs one row.
ROWS_PER_STRATUM = 5
#: The bias must shrink faster than the noise, so the radial basis functions number
#: this multiple of sqrt(n), up to a cap. The time is cubic in them.
CENTRES_PER_ROOT_N, MAX_CENTRES = 4.5, 800
#: A target that many columns share may take all its bases at once, up to so many.
MAX_JOINED_FUNCTIONS = 1500
#: On a line their centres lie so many bandwidths apart, which leaves no ripple.
CENTRE_SPACING = 0.7
#: Their bandwidths: along one column, in standard deviations; around several, in median
#: distances; for each curve of an additive fit, and its rest; on collinear columns.
LINE_WIDTHS, SPACE_WIDTHS = (1.0, 1 / 3), (1.0, 0.4)
ADDITIVE_WIDTHS, COLLINEAR_WIDTH = (0.7, 1.5), 0.7
#: Linear terms are scaled up by this much, so that the ridge penalty spares them.
LINEAR_TERM_WEIGHT = 3.0
#: That is every product of two among 24 columns.
MAX_QUADRATIC_TERMS = 300
#: Standardised columns are nearly collinear if some direction has less variance.
COLLINEAR_VARIANCE = 0.1
#: The penalties that are tried, for each row: from no smoothing to nearly all.
RIDGE_PENALTIES = np.geomspace(1e-7, 10, 13)
#: A polynomial fit takes so many times less than the penalty that predicts best, which
#: would shrink the few terms that matter and leave the same bias in x and in y.
UNDERSMOOTHING = 100.0
#: Each fold is so many blocks of consecutive rows. Single rows would fit the noise of a
#: series, and one long block would leave too wide a gap in a trend.
FOLDS, BLOCKS_PER_FOLD = 4, 5
#: A column with up to so many values is kept whole, like labels. So may be one whose
#: commonest value has this fraction of the rows, since subtracting a mean smears it.
DISCRETE_VALUES, HEAVY_TIES = 10, 0.2
#: Nearest neighbours in the given columns are found for so many rows.
NEIGHBOUR_ROWS = 2000
#: A column may be a function of the given ones only if its residual has under this
#: fraction of its variance; for classes more, since no smooth fit follows a jump.
SMALL_RESIDUAL, SMALL_CLASS_RESIDUAL = 0.02, 0.3
#: It is one if the variance between neighbours is under this fraction of its own,
NUGGET, CLASS_NUGGET = 1e-3, 0.02
#: under this fraction of that of its changes in time,
NUGGET_OF_CHANGES = 0.1
#: and under this fraction of the residual's; less if they are neighbours in time too.
ROUGHNESS, ROUGHNESS_IN_TIME = 0.6, 0.005
#: The most weight functions, and the least fraction of their variance that one has.
MAX_LINK_WEIGHTS, MIN_WEIGHT_VARIANCE = 24, 0.02
#: A weight function is slow if so many of the lowest cosines hold this much of it.
SLOW_WEIGHT_COSINES, SLOW_WEIGHT_VARIANCE = 12, 0.7
#: The weight of alpha for a link that follows a slow one, whose null is less exact.
#: More finds such links sooner, and steady ones later.
TIME_VARYING_WEIGHT = 0.1
#: There, a cosine is scaled up for at most this fraction of lost variance.
MAX_LOST_VARIANCE = 0.9
#: A product of two features is kept if it has this fraction of all products' variance.
MIN_PRODUCT_VARIANCE = 5e-4

# The spectrum and the rotation null (_time_series, _nulls; the gates)

#: More cosines give a sharper null on independent rows, in more time.
MAX_COSINES = 128
#: The grid of spectra that are fitted: the cosine at which an AR(1) peak has half its
#: height, the fraction of white noise beside it, and the order d of fractional noise.
PEAK_WIDTHS = np.geomspace(1, 500, 28)
WHITE_FRACTIONS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75])
LONG_MEMORY_ORDERS = np.arange(1, 7) / 20
#: Narrow kernels and wide tables show fractional noise faintly, beside white noise.
FAINT_WHITE_FRACTIONS, FAINT_ORDERS = (0.3, 0.5, 0.7, 0.85), (0.2, 0.3)
#: The deviance that a parameter must gain; less for long memory, the cautious choice.
#: Higher finds less autocorrelation, which gives more power and more false alarms.
PARAMETER_PENALTY, LONG_MEMORY_PENALTY = 3.0, 2.5
#: It is fitted to these counts of cosines, and to all. The fit with the least relative
#: power in the first few is kept.
FIT_RANGES, CAUTIOUS_COSINES = (16, 32, 64), 5
#: On independent rows some shape beats white noise a little in a quarter of the fits.
#: In a long sample real autocorrelation gains far more, so shapes pay this further
#: penalty, which rises from 0 between these lengths. Higher misses faint, slow ones.
LONG_SAMPLE_PENALTY, LONG_SAMPLE_ROWS = 3.0, (300, 500)
#: That is waived if the cosines hold so many standard errors more than white noise's.
EXCESS_POWER_Z = 2.0
#: A series is white if no shape gains the first. Its product with another series then
#: pays the second as a further penalty.
WHITE_GAIN, PRODUCT_PENALTY = 3.0, 5.0
#: Candidate kernels on the same rows all count as somewhat, or clearly, autocorrelated
#: if one gains this much. Higher gives more power, and more false alarms.
POOLED_SOME_GAIN, POOLED_CLEAR_GAIN = 2.0, 6.0
#: Long memory up to this order is too mild for each candidate to measure alone.
POOLED_MILD_ORDER = 0.2
#: A cosine is used if it has this fraction of the power at frequency 0, and at least so
#: many are. More cosines give power, and lean harder on the fitted shape.
NEARLY_FLAT, MIN_COSINES, MIN_LONG_MEMORY_COSINES = 0.8, 4, 8
#: Under autocorrelation at most this multiple of n^(2/3) cosines is used: the rule of
#: Lazarus, Lewis, Stock and Watson (2018) for the equal-weighted cosine test.
COSINES_PER_ROWS = 0.4

# The other nulls (_nulls, _scans, _statistics; the gates)

#: The wild bootstrap's automatic block is this multiple of sqrt(n times the mean lag).
WILD_BLOCK_FACTOR = 0.75
#: With fewer blocks Vb1 has no power; more would be shorter than the spectrum resolves.
WILD_BLOCKS = 10, 200
#: Up to so many sign flips, which is 12 units, all are listed.
ENUMERATED_FLIPS = 2048
#: With more units the rows are weighted directly, with no correction for centring.
MAX_SUMMED_UNITS = 2000
#: The bias of centring is estimated from few units, so this multiple is taken out.
#: Lower raises false alarms; higher costs power when units differ in many columns.
CENTRING_MARGIN = 1.1
#: Widens the fitted exponential tail, since the upper half of the draws is not yet the
#: far tail. Higher makes small p-values safer and weaker.
TAIL_WIDENING = 1.25
#: In screening by lags, up to so many shifts may hold links at lags that were not asked
#: for. Setting them aside costs this factor; less is unsafe where draws tie.
OTHER_EFFECTS, OTHER_EFFECT_COST = 8, 100.0
#: The draws that a Pareto tail is fitted to. More is steadier, and less of a tail.
PARETO_FRACTION = 0.1
#: With gaps, a shift is a draw only if it has this fraction of the pairs of rows that
#: the lags under test have. One with no pairs would be a draw of 0.
MIN_PAIRS_OF_A_SHIFT = 0.5
#: The lags of autocorrelation for which shifts with gaps are made comparable.
GAP_MAX_LAG = 64
#: A frequency's power is relative to its usual power plus this fraction of the mean
#: one. Where a smooth series has next to none, the wrap-around would be all there is.
MIN_SPECTRAL_POWER = 0.01
#: A sum with less skewness counts as Gaussian. A Poisson count of mean 100 has this.
NEARLY_GAUSSIAN = 0.1
#: The features on which the autocorrelation of rare events is measured. Flags, small
#: counts and a few labels have no more.
RARE_EVENT_FEATURES = 16

# DriftDetector (_drift; the gates). Stored detectors rely on SCALE_KNEE,
# LABEL_DIMENSIONS and the first three here, so a change of those needs a migration.

#: A number is clipped at so many standard deviations of its arcsinh scale, so that one
#: wild value cannot widen the null until it hides a shift of all the others.
DRIFT_CLIP = 12.0
#: A number is also a feature itself, weighted by this times the squared bandwidth. That
#: sharpens a shift, and tells a far value from a rare one. Higher blunts other changes.
DRIFT_LINEAR_WEIGHT = 0.35
#: A lone column also gets this narrow bandwidth, in standard deviations,
DRIFT_FINE_BANDWIDTH = 0.25
#: at this weight of alpha.
DRIFT_FINE_WEIGHT = 0.25
#: A table's narrow bandwidth: this quantile of the distances, and at most this multiple
#: of their median. Narrower sees finer changes, and needs more landmarks.
DRIFT_NARROW_QUANTILE, DRIFT_NARROW_RATIO = 0.04, 0.5
#: The default number of landmarks, and the most labels that a column keeps.
DRIFT_FEATURES, DRIFT_MAX_LABELS = 256, 10_000
#: The part of the reference that gives the landmarks, and not the null; its most rows;
#: and the fewest that are of use. More gives better features, and a wider null.
HELD_OUT_FRACTION, MAX_HELD_OUT, MIN_HELD_OUT = 0.2, 2048, 8
#: A number is out of range if, on that scale, it is so many times as far from the
#: median as the reference's furthest. Lower is reached by chance, in a heavy tail.
OUT_OF_RANGE_RATIO = 2.0
#: Such values get this weight of their column's alpha, on top of it.
OUT_OF_RANGE_WEIGHT = 0.2
#: The cosines that are kept; a test's time is cubic in them. Under autocorrelation
#: fewer are used, since an error of the fit costs much at a scan's small p-values.
DRIFT_COSINES, DRIFT_AUTOCORRELATED_COSINES = 63, 12
#: Autocorrelation is also looked for along so many principal axes, where it must gain
#: this much deviance. Lower finds more of it, and costs power on independent rows.
DRIFT_AXES, DRIFT_AXIS_GAIN = 3, 5.0
#: The null is widened for a batch's own variance up to this factor. Higher would begin
#: to hide a step within the batch.
DRIFT_MAX_VARIANCE_RATIO = 1.5
#: A batch takes its variance from autocorrelations if the reference is so many times as
#: long, and it has at most so many rows. Otherwise the lowest frequencies give it.
DRIFT_SHORT_BATCH_RATIO, DRIFT_MAX_LAG = 8, 1024
#: Units are compared with themselves if a batch has this share of the reference's, and
#: as much of it is theirs. The detector keeps the means of at most so many.
KNOWN_SHARE, MAX_KNOWN_UNITS = 0.8, 1000
#: The rows that they need on average. Fewer hide their autocorrelation.
MIN_KNOWN_ROWS = 16
#: They are the same units if their means correlate beyond this chance, or differ by at
#: most this multiple of the variance that their errors explain.
KNOWN_CHANCE, KNOWN_VARIANCE_RATIO = 0.01, 3.0

# Change points (_time_series/step_*.py, _statistics/splits.py; benchmarks/changes.py)

#: A column's bandwidth, over its median distance. Wider sees large steps better, and
#: lets heavy tails pass for them.
STEP_BANDWIDTH = 2.0
#: The principal axes that are searched; and the share of the weight beyond them for
#: which their slowest direction is searched too.
STEP_AXES, FOLLOWING_AXES_SHARE = 3, 0.2
#: The cosines that are fitted: at least so many, and so many times the root of the
#: rows. More find briefer stretches, and need a closer fit of the spectrum.
STEP_COSINES, COSINES_A_ROOT = 256, 4.0
#: Under autocorrelation the evidence must also hold on those up to so many corners, and
#: at least on so many. Fewer cost power, and more let a wild innovation pass for a
#: step.
CORNERS_OF_COSINES, FEWEST_STEP_COSINES = 1.2, 12
#: The floors under a spectrum's peak, as fractions of it.
STEP_FLOORS = (0.0, 0.002, 0.01, 0.05, 0.2, 0.5)
#: The deviance that a spectrum pays for each parameter.
STEP_PARAMETER_PENALTY = 0.3
#: A peak on a floor pays so much for each halving of its corner below the usual one.
#: More finds smaller steps, and raises false alarms on a faint, slow autocorrelation.
SLOW_PENALTY = 4.0
#: The usual corner is at this cosine; in a short series, at one for so many rows.
SLOW_CORNER, ROWS_A_SLOW_CORNER = 3.0, 100
#: A stretch spans so many cells of n / n_cosines rows, so that no spike is one; among
#: several steps, twice as many.
STEP_CELLS = 3
#: Among several steps it also spans so many cells of the slow cosines. Fewer take the
#: excursions of a skewed series for episodes.
SLOW_CELLS = 5
#: Evidence that the slow cosines do not confirm counts by this over the kurtosis of the
#: innovations, and at most by half. Higher takes heavy tails for steps.
JUMP_KURTOSIS = 1.5
#: Large steps are also fitted to so many cosines alone, where their evidence counts by
#: this fraction. Higher finds steps in more random walks.
COARSE_COSINES, COARSE_EVIDENCE = (16, 32), 0.8
#: Steps are compared with a polynomial trend of up to this degree.
STEP_TREND_DEGREE = 5
#: Under permutations, a split leaves one of so many parts of the rows on either side.
SPLIT_EDGE_PARTS = 50
#: Several steps at once get this weight of alpha. Each needs so many cosines, and so
#: the search is for a number between these two.
SEVERAL_STEPS_WEIGHT, COSINES_A_STEP, STEP_COUNTS = 0.2, 10, (5, 64)
#: A jump is sharp if it is so many times the root mean square of all. If such jumps are
#: left over, more cosines are fitted.
SHARP_JUMP = 3.0
#: A season is fitted beside at most so many steps.
SEASON_STEPS = 64
#: Fewer rows are not tested.
MIN_STRETCH = 12
#: The weight of alpha for all the columns together, and that for their relations.
TABLE_CHANGE_WEIGHT = 0.15
#: Relations are sought among so many columns. So many pieces of the series pick so many
#: products for the search; and permutations take at most so many.
RELATION_COLUMNS, RELATION_PIECES, RELATION_AXES, RELATION_FEATURES = 500, 32, 6, 200
#: A product is softly clipped at this size.
PRODUCT_BOUND = 2.0
