"""The innovations of a table, for the user to see and to pass on."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, cast

import joblib
import narwhals.stable.v2 as nw
import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.columns import Column, contents
from .._data.dates import Dates, require_dates
from .._data.layout import Layout, rows_as_passed
from .._data.table import (
    Table,
    as_columns,
    as_container,
    is_one_dimensional,
    library_of,
    new_series,
)
from .._data.timeline import ReadOptions, read_timeline
from .._data.variable import Variable
from .._pipeline.views import Prewhitened, TableModel
from .._report.summary import Summary
from .._stored import StoredEstimator
from .._time.frozen import Filter
from .._utils.arrays import Array
from .._utils.parallel import execution
from .parameters import all_or_nothing, check_columns
from .summaries import taken_out_in_words

_OPTIONS = ReadOptions("Prewhitener", None, "auto", keeps_time=True)


def innovations(
    X: Any, *, season: Any = "auto", groups: Any = None, nan_policy: str = "auto"
) -> Any:
    """What each column's own past, trend and seasons do not predict, on a steady scale.

    This is what ``prewhiten=True`` tests. Independent series have independent
    innovations, so they can stand for series that trend, wander or have seasons in any
    test, causal search or plot. A link that is only slow is lost.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples,) or (n_samples, n_features)
        Dated rows may come in any order, and lack dates. Otherwise give one row for
        each step in time, oldest first, with NaN in the gaps. Columns of text,
        categories or dates pass through, with any trend or season that they have.
    season : "auto", None, float, str or list, default="auto"
        A period in rows, which need not be whole; "day", "week", "month" or "year", by
        the dates in the index or in a frame's only column of dates; or a list of those.
        "auto" tries the calendar's four, and then searches the data. None takes none.
    groups : array-like of shape (n_samples,) or str, default=None
        Each row's unit, such as a store, or the name of that column, which passes
        through. No lag crosses from one unit to another.
    nan_policy : {"auto", "omit", "raise"}, default="auto"
        Missing values are gaps, unless this is "raise".

    Returns
    -------
    array or data frame, like X
        With a standard deviation of about 1, or 0 throughout for a column that is
        constant or exactly predictable. Missing where a row is missing, or lacks the
        past that its column's model uses: NaN, or null in polars and Arrow.

    See Also
    --------
    HSICTest : Whether X and y are independent; it tests the innovations itself.
    SerialIndependenceTest : Whether a series is independent of its own past.

    References
    ----------
    L. D. Haugh (1976). Checking the independence of two covariance-stationary time
    series: a univariate residual cross-correlation approach.

    :ref:`Methods <prewhitening>` describes the model.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import innovations
    >>> shocks = np.random.default_rng(0).normal(size=300)
    >>> found = innovations(shocks.cumsum() + 5 * np.sin(np.arange(300) * np.pi / 6))
    >>> bool(np.corrcoef(found[20:], shocks[20:])[0, 1] > 0.9)
    True
    """
    X = as_container(X, "X")
    series = _read(X, ReadOptions("innovations", groups, nan_policy, keeps_time=True))
    return series.like(X, _in_sample(series, season).variable.values)


class _Series(NamedTuple):
    """A table as it was read, with the columns that are prewhitened."""

    table: Table
    layout: Layout
    numeric: list[int]
    variable: Variable
    dates: Dates | None

    def like(self, X: Any, found: Array) -> Any:
        """Return a copy of X with these innovations, which are in time order."""
        # The last row takes the gaps.
        values = np.full((self.table.n_rows + 1, len(self.numeric)), np.nan)
        values[rows_as_passed(self.layout, range(self.layout.n_rows))] = found
        return _like(X, self.table, self.numeric, values[:-1])


def _read(X: Any, options: ReadOptions, numeric: list[int] | None = None) -> _Series:
    """Read a table in time order. ``numeric`` has the columns that a fit prewhitened,
    and then a single row will do.
    """
    whole = Table(X, "X", allow_1d=True, min_rows=2 if numeric is None else 1)
    (table,), layout, dates = read_timeline([whole], options)
    if numeric is None:
        others = (j for j in range(table.n_columns) if j not in layout.set_aside)
        numeric = [
            j for j in others if _is_measurement(table.column(j), options.groups)
        ]
    variable = Variable.of(np.empty((layout.n_rows, 0)))
    if numeric:
        variable = table.take(numeric).read(allow_missing=options.omits)
    for j in np.flatnonzero(variable.is_label).tolist():
        if options is _OPTIONS and variable.levels[j] is not None:
            raise TypeError(f"{variable.where(j)} must hold numbers, as in the fit.")
    return _Series(table, layout, numeric, variable, dates)


def _in_sample(series: _Series, season: Any) -> Prewhitened:
    with execution():
        return TableModel(series.layout, season).apply(series.variable)


@dataclass(eq=False, repr=False)
class Prewhitener(OneToOneFeatureMixin, TransformerMixin, StoredEstimator):
    """Turn series into their innovations, and carry on with later rows.

    The rows of the fit get what :func:`innovations` gives. Any other rows are taken to
    follow those, unless their dates say otherwise. They go through a frozen model of
    each column's seasons and past, so a later change stays in their innovations. A
    column with a trend or a break is modelled in its changes.

    The first rows of the fit lack their past, and so are NaN. The next step of a
    pipeline must take that, as this package's tests and ``SimpleImputer`` do.

    Parameters
    ----------
    season : "auto", None, float, str or list, default="auto"
        As for :func:`innovations`.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        As in scikit-learn.

    See Also
    --------
    innovations : The same for one table, which may hold several units.
    DriftMonitor : It watches such innovations.

    References
    ----------
    :ref:`Methods <frozen-model>` describes the model.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import Prewhitener
    >>> shocks = np.random.default_rng(0).normal(size=(600, 1))
    >>> walk = shocks.cumsum(axis=0)
    >>> later = Prewhitener().fit(walk[:500]).transform(walk[500:])
    >>> bool(np.corrcoef(later[:, 0], shocks[500:, 0])[0, 1] > 0.95)
    True
    """

    season: Any = "auto"

    def fit(self, X: Any, y: Any = None) -> "Prewhitener":
        """Fit each column's model.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            One series, as for :func:`innovations`; an array must have two dimensions.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return ``innovations(X)``.

        Parameters
        ----------
        X, y
            As for :meth:`fit`.

        Returns
        -------
        array or data frame, like X
        """
        with all_or_nothing(self) as draft:
            X = draft._checked(X, reset=True)
            series = _read(X, _OPTIONS)
            found = _in_sample(series, self.season)
            draft._freeze(series, found)
        return series.like(X, found.variable.values)

    def transform(self, X: Any) -> Any:
        """Return the innovations of the rows. It does not change the estimator, so
        every batch follows the end of the fit. To go on, pass all the rows since then.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_features)
            One row or more.

        Returns
        -------
        array or data frame, like X
            Missing where a row is, or lacks its past.
        """
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        series = _read(X, _OPTIONS, self._numeric_)
        values, dates = series.variable.values, cast(Any, series.layout.dates)
        if joblib.hash(values) == self._fingerprint_ or series.layout.units is not None:
            return series.like(X, _in_sample(series, self.season).variable.values)
        model, start = Filter(**self._model_), self._n_rows_
        if model.cycles and dates is None:
            require_dates(None, "The season that the fit found")
        past = self._last_rows_
        if series.dates and self._pace_ is not None:
            last, usual, longest, zone, offset = self._pace_
            times = series.dates.instants
            if len(times) > 1 and np.diff(dates).min() > 2 * longest:
                raise ValueError(
                    "X's rows lie further apart than those of the fit. Pass every "
                    "row, or fit again."
                )
            dates = series.dates.on_clock(zone, offset).local
            if not 0 < times[0] - last <= longest:
                start += round((times[0] - last) / usual) - 1
                past = past * np.nan
        dates = np.append(self._last_dates_, dates) if model.cycles else None
        levels = model.levels(np.vstack([past, values]), start - len(past), dates)
        found = model.innovations(levels)[len(past) :]
        return series.like(X, found * self._gains_ + self._offsets_)

    def summary(self) -> Summary:
        """A table of what was taken out of each column.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        table = {"column": self._names_, "taken_out": self._words_}
        lines = {"Rows": f"{self._n_rows_:,}"}
        return Summary("Prewhitener", lines, [], table, range(len(self._words_)))

    def _checked(self, X: Any, *, reset: bool) -> Any:
        """Return X as a container. A flat array is refused, as in scikit-learn."""
        X = as_container(X, "X")
        table = as_columns(X, "X") if library_of(X) else X
        Table(check_columns(self, table, reset=reset), "X", min_rows=1)
        return X

    def _freeze(self, series: _Series, found: Prewhitened) -> None:
        """Store the frozen model, and the end of the series that it carries on from.

        Its innovations get the mean and the spread that those of the fit have.
        """
        values, dates = series.variable.values, series.layout.dates
        model = Filter.fit(values, [own[0] for own in found.taken_out], dates)
        levels = model.levels(values, 0, dates)
        both = np.array([model.innovations(levels), found.variable.values])
        frozen, own = np.ma.masked_invalid(both + 0 * both.sum(axis=0))
        self._gains_ = (own.std(axis=0) / frozen.std(axis=0)).filled(1)
        self._offsets_ = (own - self._gains_ * frozen).mean(axis=0).filled(0)
        self._model_, self._numeric_ = asdict(model), series.numeric
        self._n_rows_, self._fingerprint_ = len(values), joblib.hash(values)
        self._last_rows_, self._pace_ = values[-model.reach - 1 :].copy(), None
        if series.dates and dates is not None:
            steps, self._last_dates_ = np.diff(dates), dates[-model.reach - 1 :].copy()
            clock = series.dates.zone, series.dates.usual_offset()
            self._pace_ = series.dates.instants[-1], steps.mean(), steps.max(), *clock
        self._names_ = [series.table.columns[j] for j in series.numeric]
        self._words_ = list(map(taken_out_in_words, found.taken_out))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.input_tags.sparse = True
        # Nothing is random, but this is scikit-learn's only way to say that a row's
        # result depends on the rows before it.
        tags.non_deterministic = True
        return tags


def _is_measurement(column: Column, groups: Any) -> bool:
    """Return whether a column is to be prewhitened. Labels and dates are not, nor is
    the column that was passed as ``groups``.
    """
    if column.categorical or (contents(column) or "").startswith(("text", "dates")):
        return False
    return not np.array_equal(column.values, groups)


def _like(X: Any, table: Table, positions: list[int], values: Array) -> Any:
    """Return a copy of X, in its own kind of container, with ``values`` in place of the
    columns at ``positions``. ``table`` is the table of X.
    """
    if not table.library:
        if len(positions) == table.n_columns:
            return values.reshape(X.shape)
        mixed = table.container.astype(object if positions else X.dtype)
        mixed[:, positions] = values
        return mixed.reshape(X.shape)
    if table.library == "pandas":  # Its names need not be text, as narwhals expects.
        frame = table.container.copy()
        for j, column in zip(positions, values.T):
            frame.isetitem(j, column)
        return frame.iloc[:, 0].rename(X.name) if is_one_dimensional(X) else frame
    frame = nw.from_native(table.container, eager_only=True)
    frame = frame.with_columns(
        new_series(column, table.library).alias(name)
        for name, column in zip(frame[:, positions].columns, values.T)
    )
    if not is_one_dimensional(X):
        return frame.to_native()
    series = frame[:, 0].to_native()  # Arrow's is chunked, and X may not be.
    return series if type(series) is type(X) else series.combine_chunks()
