"""The selector that skips redundant columns: HSIC Lasso (Yamada and others, 2014).

It follows the non-negative lasso by least-angle regression (Efron and others, 2004).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.layout import Data, Layout, require_rows, with_like_gaps
from .._data.readers import GIVEN
from .._data.table import Table
from .._data.variable import Variable
from .._estimators.parameters import (
    all_or_nothing,
    check_columns,
    column_kernel_choice,
    documented,
    read_options,
    target_choice,
)
from .._estimators.summaries import column_names
from .._features.choice import BoundKernel, KernelChoice, with_ranks
from .._features.gram import Dense, Gram, with_empty_rows
from .._features.low_rank import Factored, features_of
from .._features.products import inner, norm_of
from .._features.ranks import SCREENING_CANDIDATES, can_share_products
from .._nulls.scans import Scan
from .._pipeline.effects import REPORTED_LEVEL
from .._pipeline.specification import Question, Specification
from .._report.summary import Record, Summary
from .._report.words import counted
from .._utils.arrays import BLOCK, Array, chunks
from .._utils.parallel import execution, require_installed_memory
from .._utils.validation import check_integer, noting_warnings, warn
from ..exceptions import KernelTestWarning
from .base import (
    AT_MOST,
    Inputs,
    KernelSelector,
    column_gram,
    map_column_blocks,
    partner_names,
    read_inputs,
    seeks_pairs,
    selection_record,
)
from .pairs import Features
from .targets import Target

# A pass over the table costs little more for a few columns than for one, so it also
# serves those that are likely to enter next.
_AT_ONCE = 4

# A column is in the span of those that have entered if less than this fraction of its
# squared norm is new. The products have about that many digits.
_LEAST_NEW = 2e-5

# The bytes that a column's features take for each row.
_BYTES_A_VALUE = 48
# The error of a product of two Grams falls with the rows, between these two bounds.
_ERROR_A_ROW, _ERRORS = 5e-2, (2e-7, 5e-5)
# Two columns are near copies above this normalised HSIC. Normal ones then correlate at
# about 0.99. Lower would pass over columns that differ in a way that matters.
_NEAR_COPY = 0.95


@documented
@dataclass(eq=False, repr=False)
class HSICLasso(KernelSelector):
    """Keep a few columns that each add something about y, in any way.

    Screening keeps every copy of a good column. This fits y's Gram matrix by a sum of
    the columns', with weights that are not negative and mostly 0 (Yamada and others
    2014), so a copy adds nothing. A near copy of a chosen column, whose normalised HSIC
    with it is above 0.95, is passed over too. It uses every pair of rows, in memory
    linear in them. There are no p-values. The order of the rows matters only to the
    test of pairs.

    Parameters
    ----------
    n_features_to_select : int, default=10
        If no more columns than this vary, all of those are kept. Otherwise exactly
        this many are, unless no other adds anything, which gives a warning.
    given : str, int, slice or list of those, default=None
        Columns of X that you have already. They are always kept, and do not count in
        that number. The others are chosen for what those leave of y.
    interactions : bool or "auto", default="auto"
        Whether significant pairs of columns are candidates too, as
        :class:`HSICSelector` finds them. Both members enter together and get the
        pair's weight. "auto" is for up to 500 columns, with no ``given``.
    {rank_kernel}
    {kernel_y}
    nan_policy : {"auto", "omit", "raise"}, default="auto"
        Unless it is "raise", each column counts on the rows that it and y have.
    n_jobs : int, default=None
        The workers that prepare the columns. -1 is all cores.
    verbose : int, default=0
        Above 0, a line shows the progress.

    Attributes
    ----------
    order_ : ndarray of shape (n_selected,)
        The positions of the selected columns, as they entered. Given ones come first.
    partners_ : ndarray of shape (n_features,)
        For a column that entered as one of a pair, the other's position; otherwise -1.
    coef_ : ndarray of shape (n_features,)
        The weight of every column, in X's order. It is 0 for one that was not selected,
        or was kept only because there were no more to choose from.
    feature_importances_ : ndarray of shape (n_features,)
        The same.

    See Also
    --------
    HSICSelector : Every column that depends on y, with p-values.

    References
    ----------
    M. Yamada and others (2014). HSIC Lasso. arXiv:1202.0515.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICLasso
    >>> X = np.random.default_rng(0).normal(size=(300, 20))
    >>> X[:, 1] = X[:, 0] + X[:, 1] / 3  # A noisy copy.
    >>> HSICLasso(2).fit(X, 3 * X[:, 0] + 2 * X[:, 7] ** 2).order_.tolist()
    [0, 7]
    """

    n_features_to_select: int = 10
    _: KW_ONLY
    given: Any = None
    interactions: bool | str = "auto"

    def fit(self, X: Any, y: Any) -> "HSICLasso":
        """Choose the columns.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Numbers or labels.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Numbers or class labels.

        Returns
        -------
        self
        """
        count = check_integer(self.n_features_to_select, "n_features_to_select", 1)
        with all_or_nothing(self) as draft, execution(self.n_jobs, self.verbose):
            kernels = [column_kernel_choice(self), target_choice(self)]
            kernels = with_ranks(kernels, SCREENING_CANDIDATES[:1])
            table = Table(check_columns(draft, X, reset=True), "X")
            options = replace(read_options(self, None), finds_units=False)
            inputs = read_inputs(table, y, options, self.given)
            wants_pairs = seeks_pairs(self.interactions, inputs)
            with table.naming_bad_columns(inputs.tested, inputs.omits):
                found = _select(inputs, kernels, count, wants_pairs)
            draft.order_, draft.coef_, draft.partners_, record = found
            draft.feature_importances_, draft._record_ = draft.coef_, vars(record)
        return self

    def summary(self) -> Summary:
        """The result in words, with a table of the selected columns.

        Returns
        -------
        Summary
            It prints in a terminal, and as HTML in a notebook.
        """
        check_is_fitted(self)
        record = Record(**self._record_)
        names = column_names(self)
        count = len(self.order_)
        lines = {
            "Question": f"Which columns each add something about {record.names[1]}"
            f"{record.given and ', given '}{record.given}?",
            "Verdict": record.with_caution(
                f"Kept {count:,} of {counted(len(names), 'column')}."
            ),
            "P-value": "None: this is a selection, and no test. HSICSelector has them.",
            "Rows": record.rows(),
            "Data": " ".join(record.notes),
        }
        table = {
            "column": [names[j] for j in self.order_],
            "weight": self.coef_[self.order_].tolist(),
        }
        if (self.partners_ >= 0).any():
            table["partner"] = [partner_names(self)[j] for j in self.order_]
        return Summary(
            type(self).__name__, lines, record.warned(), table, range(count), of=self
        )

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.order_)


class _NormalisedGrams:
    """The centred Grams of some columns, each scaled to a Frobenius norm of 1.

    Each is n by n, and is 0 on the rows that are not ``present``. The Gram of a
    constant column stays 0.

    Most are held as a few features in single precision. Any other is evaluated anew
    for each product, so the memory stays linear in n.
    """

    def __init__(self, kernels: Sequence[BoundKernel], present: Array) -> None:
        self.count, self._norms = len(kernels), np.zeros(len(kernels))
        held, self._others = {}, {}
        for j, kernel in enumerate(kernels):
            gram = column_gram(kernel)
            if isinstance(gram, Dense):
                gram = kernel.build(centred=True).centre()
            self._norms[j] = norm_of(gram)
            if can_share_products(gram):
                # At norm 1, any kernel's features are within single precision.
                held[j] = features_of(gram) / (self._norms[j] or 1) ** 0.5
                self._norms[j] = self._norms[j] > 0
            else:
                self._others[j] = with_empty_rows(gram, present)
        self._owners = np.array([j for j in held for _ in held[j]], dtype=int)
        self._rows = np.zeros((len(self._owners), len(present)), "f4")
        if held:
            self._rows[:, present] = np.vstack(list(held.values()))

    def gram(self, column: int) -> tuple[Gram, float]:
        """Return one column's Gram, and the norm to divide it by."""
        rows = self._rows[self._owners == column].astype(float)
        gram = self._others.get(column) or Factored(rows)
        return gram, float(self._norms[column])

    @property
    def are_usable(self) -> Array:
        return self._norms > 0

    def inner(self, others: Sequence[Gram]) -> Array:
        """Return ``(K * other).sum()`` for each of the other Grams and each normalised
        Gram K of these columns; shape (n_others, n_columns).
        """
        sums = np.zeros((len(others), self.count))
        for row, other in zip(sums, others):
            row += np.bincount(self._owners, self._quadratic(other), self.count)
            for j, gram in self._others.items():
                row[j] = inner(gram, other)
        return sums / np.where(self.are_usable, self._norms, 1)

    def _quadratic(self, other: Gram) -> Array:
        """Return ``f @ other @ f`` for each feature f that is held. The sum over one
        column's features is the inner product of its Gram with ``other``.
        """
        if can_share_products(other):
            cross = features_of(other).astype("f4") @ self._rows.T
            return np.asarray(np.square(cross, dtype=float).sum(axis=0))
        parts = chunks(len(self._rows), 4 * BLOCK / other.n)
        each = (other.quadratic(self._rows[at].astype(float)) for at in parts)
        return np.concatenate([[], *each])


@dataclass(frozen=True, eq=False)
class _Block:
    """The normalised Grams of columns that lack the same rows, and the positions of
    those columns in the table.
    """

    positions: Array
    grams: _NormalisedGrams
    has_gaps: bool


def _select(
    inputs: Inputs, kernels: list[KernelChoice], count: int, wants_pairs: bool
) -> tuple[Array, Array, Array, Record]:
    """Follow the path of min |L - sum_j w_j K_j|^2 / 2 + lambda sum_j w_j, w >= 0, for
    the centred Grams K_j of the columns and L of y, each with norm 1.

    It returns the positions of up to ``count`` columns in their order of entry, the
    weights and the partners of all, and the record. ``kernels`` are those of a column
    and of y. A pair is one more candidate, whose position comes after the columns'.
    """
    table, omits, tested = inputs.X, inputs.omits, np.array(inputs.tested)
    require_installed_memory(
        _BYTES_A_VALUE * table.n_rows * table.n_columns,
        f"HSIC Lasso on {table.n_rows:,} rows of {table.n_columns:,} columns",
        "Use fewer rows, or screen the columns first with HSICSelector",
    )
    rows, target = _target_of(inputs, kernels)
    blocks, start, seen = [], 0, []
    for width, parts, features in map_column_blocks(
        _read_block, table, inputs.tested, rows, kernels[0], omits, wants_pairs
    ):
        blocks += [replace(p, positions=tested[start + p.positions]) for p in parts]
        seen.append(features._replace(owners=tested[start + features.owners]))
        start += width
    members = [[j] for j in range(table.n_columns)]
    for pair, product in _pairs(Features.joined(seen), target, table.n_columns):
        kernel = BoundKernel(kernels[0], Variable.of(product[:, None]))
        grams = _NormalisedGrams([kernel], np.ones(len(product), dtype=bool))
        blocks.append(_Block(np.array([len(members)]), grams, False))
        members.append(pair)
    homes = {int(j): (b, k) for b in blocks for k, j in enumerate(b.positions)}

    def products(grams: Sequence[Gram], norms: Sequence[float]) -> Array:
        """Return the inner product of each Gram, over its norm, with every column's
        normalised Gram; shape (n_grams, n_columns).
        """
        values = np.zeros((len(grams), len(members)))
        for block in blocks:
            values[:, block.positions] = block.grams.inner(grams)
        return values / np.array([[norm or np.inf] for norm in norms])

    def products_with(columns: list[int]) -> Array:
        """Return the normalised HSIC of each of these columns with every column."""
        values = np.zeros((len(columns), len(members)))
        found = [homes[j][0].grams.gram(homes[j][1]) for j in columns if j in homes]
        values[[j in homes for j in columns]] = products(*zip(*found))
        return values

    (correlations,) = products([target.gram.gram], [target.gram.norm])
    noise, y_varies = np.clip(_ERROR_A_ROW / rows.sum(), *_ERRORS), target.gram.norm > 0
    # Two effects that add up also interact a little. So a pair must say twice as much
    # as its weaker member does alone, or it would bring in copies of chosen columns.
    for k, own in enumerate(members[table.n_columns :], table.n_columns):
        if correlations[k] < 2 * correlations[own].min():
            correlations[k] = -np.inf
    path = correlations, products_with, count, noise, _NEAR_COPY, members
    while True:
        entered, of_candidates = follow_path(*path)
        order = list(dict.fromkeys(j for k in entered for j in members[k]))
        if len(order) <= count:
            break
        correlations[entered[-1]] = -np.inf  # There is no room for both its members.
    weights, partners = np.zeros(table.n_columns), np.full(table.n_columns, -1)
    for k in reversed(entered):
        own = members[k]
        weights[own] += of_candidates[k]
        partners[own] = own[::-1] if len(own) > 1 else partners[own]
    usable = [j for j, (block, k) in homes.items() if block.grams.are_usable[k]]
    usable = [j for j in usable if j < table.n_columns]
    if y_varies and 0 < len(usable) <= count:  # There is nothing to choose.
        order += sorted(set(usable) - set(order), key=lambda j: (-correlations[j], j))
        count = len(order)
    with noting_warnings() as warnings:
        _check_count(len(order), count, y_varies=y_varies)
    record = selection_record(inputs, int(rows.sum()), warnings)
    record.rows_of = AT_MOST * any(part.has_gaps for part in blocks)
    return np.array([*inputs.given, *order], dtype=np.intp), weights, partners, record


def _target_of(inputs: Inputs, kernels: list[KernelChoice]) -> tuple[Array, Target]:
    """Return which rows have y and any given columns, and the target on those rows."""
    variables = [inputs.y.read(allow_missing=inputs.omits)]
    if inputs.given:
        given = inputs.X.take(inputs.given).read(allow_missing=inputs.omits)
        variables.append(replace(given, name=GIVEN))
        kernels = [kernels[0], replace(kernels[1], on_ranks=())]
    rows = np.all([variable.complete for variable in variables], axis=0)
    require_rows(rows, variables)
    y, z, *_ = *(variable.take(rows) for variable in variables), None
    data = Data([y], [y.name], Layout(len(y), {}), has_y=True, given=z)
    asked = Specification(Question([], needs="any"), kernels, is_screening=True)
    return rows, Target.of(asked, data, Scan(), finds_labels=False)


def _pairs(
    columns: Features, target: Target, n_columns: int
) -> Iterator[tuple[list[int], Array]]:
    """Yield each significant pair of columns, and the product of its features."""
    search = target.search(columns)
    found = search.best(n_columns)
    are_clear = found.pvalues * n_columns <= REPORTED_LEVEL
    for a, b in np.unique(found.features[are_clear], axis=0):
        yield columns.owners[[a, b]].tolist(), search.product(a, b)


def _check_count(found: int, count: int, *, y_varies: bool) -> None:
    """Warn if the path ended with fewer columns than were asked for, and say why."""
    if found < count:
        cause = "no other adds anything about y" if y_varies else "y is constant"
        warn(
            f"The path ended after {found} of the {count} columns that were asked "
            f"for, since {cause}. Ask for fewer, or rank the others with HSICSelector.",
            KernelTestWarning,
        )


def _read_block(
    block: Table, rows: Array, kernel: KernelChoice, omits: bool, wants_pairs: bool
) -> tuple[int, list[_Block], Features]:
    """Read a block of columns on the ``rows`` that y has. Return its width; a
    ``_Block`` for each set of its varying columns that lack the same rows; and their
    features for pairs, if those are wanted.
    """
    whole, parts = block.read(allow_missing=omits).take(rows), []
    for positions, present in with_like_gaps(whole.values):
        columns = whole.select(positions, whole.name).take(present)
        varying = np.flatnonzero(columns.varies).tolist()
        kernels = [BoundKernel(kernel, columns.column(j)) for j in varying]
        grams = _NormalisedGrams(kernels, present)
        parts.append(_Block(np.array(positions)[varying], grams, not present.all()))
    paired = whole if wants_pairs else whole.select([], whole.name)
    return block.n_columns, parts, Features.of(paired)


def follow_path(
    correlations: Array,
    products_with: Callable[[list[int]], Array],
    count: int,
    noise: float,
    copy_product: float = np.inf,
    members: Sequence[list[int]] = (),
) -> tuple[list[int], Array]:
    """Follow the non-negative lasso path by least-angle regression.

    Return up to ``count`` columns in their order of entry, and every column's weight at
    the point where one more would enter.

    The weights w >= 0 minimise |y - X w|^2 / 2 + lambda sum(w), as lambda falls to
    ``noise``. X's columns have norm 1 or 0. ``correlations`` is X' y, of shape (d,),
    and ``products_with(J)`` is X[:, J]' X, of shape (len(J), d). A column never
    enters if its product with one that has entered is above ``copy_product``. If a
    column stands for several ``members``, those are what is counted.
    """
    left, weights = correlations.copy(), np.zeros(len(correlations))
    members = members or [[k] for k in range(len(left))]
    if not count or left.max() <= noise:
        return [], weights
    active, is_spanned = [int(left.argmax())], np.zeros(len(left), dtype=bool)
    level, leaver, is_copy = left.max(), None, np.zeros_like(is_spanned)
    known: dict[int, Array] = {}
    likely = np.argsort(-left)
    while True:
        if active[-1] not in known:
            soon = [j for j in likely[: 2 * _AT_ONCE].tolist() if j not in known]
            wanted = list(dict.fromkeys([active[-1], *soon]))[:_AT_ONCE]
            known.update(zip(wanted, products_with(wanted)))
        rows = np.array([known[j] for j in active])
        is_copy |= rows[-1] > copy_product
        is_copy[active] = False
        among = rows[:, active]
        direction = np.linalg.solve(among, np.ones(len(active)))
        rates = direction @ rows  # How fast each correlation falls; 1 for the active.
        joins = _steps((level - left).clip(0), 1 - rates)
        joins[active] = joins[is_spanned | is_copy] = np.inf
        if leaver is not None and joins[leaver] < noise:
            joins[leaver] = np.inf  # It has only just left.
        while joins.min() < level:
            shared = rows[:, joins.argmin()]
            if 1 - shared @ np.linalg.solve(among, shared) > _LEAST_NEW:
                break
            is_spanned[joins.argmin()], joins[joins.argmin()] = True, np.inf
        likely = np.argsort(joins)
        leaves = _steps(weights[active], -direction)
        step = min(joins.min(), leaves.min(), level)
        weights[active] += step * direction
        left, level, leaver = left - step * rates, level - step, None
        if level <= noise:
            return active, weights
        if step == leaves.min():
            leaver = active.pop(int(leaves.argmin()))
            weights[leaver], is_spanned[:] = 0, False
        elif len({j for k in active for j in members[k]}) >= count:
            return active, weights
        else:
            active.append(int(joins.argmin()))


def _steps(distances: Array, speeds: Array) -> Array:
    """Return distance / speed, the step along the path at which each gap closes. It is
    infinite for a gap that does not shrink.
    """
    never = np.full(len(distances), np.inf)
    return np.divide(distances, speeds, out=never, where=speeds > 1e-12)
