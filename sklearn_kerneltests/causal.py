"""The conditional test, inside the libraries for causal discovery.

Each function takes the parameters of :class:`~sklearn_kerneltests.ConditionalHSICTest`
as keywords. A search reuses its work on a set of given columns, and gives each kind of
warning once in each process. None of the libraries is a dependency.

Each library has its own way to ask for a test, which its adapter turns into a call of
``Search.ask``. Pickles name the classes here; see ``_stored/names.py``.
"""

import hashlib
import math
import pickle
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import joblib
import numpy as np
from scipy.special import ndtri_exp

from ._data.layout import Data
from ._data.readers import read_three
from ._data.table import Table
from ._data.variable import Variable
from ._estimators.independence import ConditionalHSICTest, conditional_hsic_test
from ._estimators.parameters import read_options
from ._pipeline.choose_null import named_sampler
from ._pipeline.run import run_test
from ._time.spectrum import SpectrumOptions
from ._utils.arrays import Array
from ._utils.parallel import execution, memory_budget
from ._utils.validation import check_choice, muted


class Answer(NamedTuple):
    """The result of one test."""

    pvalue: float
    #: The correlation that would give that p-value on as many independent rows. Unlike
    #: the statistic, it ranks links alike whatever is given.
    strength: float


@dataclass
class _Cache:
    """What a search carries from one test to the next. The latest entries are last."""

    tested: dict[bytes, Variable] = field(default_factory=dict)
    given: dict[bytes, Variable] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)


class Search:
    """The conditional tests of one causal search, which share their work.

    Work on a variable is kept with it, so equal columns are made one variable.
    """

    def __init__(self, params: dict[str, Any]) -> None:
        if "given" in params:
            raise TypeError("The search chooses the given columns. Leave out given.")
        self._params, self._token, self._cache = params, uuid.uuid4().hex, _Cache()
        # A wrong parameter is refused here, and not deep inside the search.
        groups = None if params.get("groups") is None else np.arange(48) // 4
        trial = {**params, "groups": groups, "n_jobs": None, "verbose": 0}
        with muted():
            conditional_hsic_test(*np.random.default_rng(0).random((3, 48)), **trial)

    @property
    def alpha(self) -> float:
        return self._test().alpha

    def ask(
        self,
        x: Any,
        y: Any,
        z: Any,
        names: Sequence[Any] = (),
        are_labels: Sequence[Array] = (),
        is_own_past: bool = False,
    ) -> Answer:
        """Test x against y given z. ``names`` are those of x, y and z's columns.

        ``are_labels`` marks, for each of the three, the columns that hold labels.
        If x is y's own past, then autocorrelation is the link under test, and no part
        of the null.
        """
        test, called = self._test(), ["x", "y", "z"]
        if names:
            called = [f"variable {name}" for name in names[:2]]
            called.append(f"[{', '.join(map(str, names[2:]))}]")
        with execution(test.n_jobs, test.verbose):
            options = read_options(test, self._params.get("groups"))
            data = read_three(x, y, z, options, called)
            data = self._recalled(data, are_labels)
            asked = test.specify(data)
            asked = replace(asked, spectrum=SpectrumOptions(is_white=is_own_past))
            pvalue = run_test(data, asked, warned=self._cache.warned).decision.pvalue
        score = abs(float(ndtri_exp(pvalue.log - math.log(2))))
        return Answer(pvalue.value, score / math.sqrt(score**2 + data.layout.n_rows))

    def _recalled(self, data: Data, are_labels: Sequence[Array]) -> Data:
        """Return the data, with each variable replaced by an equal one that was seen
        lately.

        As many are kept as fit in a quarter of the working memory. A row takes some
        hundred numbers in a variable, and a regression adds a dozen for each root of
        the rows.
        """
        x, y, *z = filter(None, [*data.variables, data.given])
        if are_labels:
            x, y, *z = map(Variable.with_labels, [x, y, *z], are_labels)
        room, kept = memory_budget() / (4 * 8 * len(x)), self._cache
        variables = [_recall(kept.tested, each, room / 100) for each in (x, y)]
        most = room / (1000 + 12 * len(x) ** 0.5)
        given = _recall(kept.given, z[0], most) if z else None
        return replace(data, variables=variables, given=given)

    def _test(self) -> ConditionalHSICTest:
        """Return the test with the search's parameters. By default it does not
        prewhiten: time is left to the host library, which may have lagged the rows
        already.
        """
        params = {name: v for name, v in self._params.items() if name != "groups"}
        return ConditionalHSICTest(**{"prewhiten": False, **params})

    def __getstate__(self) -> dict[str, Any]:
        return {"params": self._params, "token": self._token}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._params, self._token = state["params"], state["token"]
        self._cache = _cache_of_copies(self._token)


@lru_cache(maxsize=1)
def _cache_of_copies(token: str) -> _Cache:
    """Return the cache that all copies of one search share within a process. A worker
    gets a new copy of the search with each task.
    """
    return _Cache()


def _recall(kept: dict[bytes, Variable], variable: Variable, most: float) -> Variable:
    """Return the equal variable in ``kept``, or else a copy of this one, which is then
    kept. Only the ``most`` that were last used stay there.
    """
    values = np.array(variable.values, order="C")  # The caller may write to its own.
    digest = hashlib.blake2b(values.data)
    digest.update(repr((variable.name, variable.is_label.tolist())).encode())
    key = digest.digest()
    kept[key] = found = kept.pop(key, None) or replace(variable, values=values)
    for stale in list(kept)[: -max(int(most), 1)]:
        kept.pop(stale, None)
    return found


__all__ = ["for_causal_learn", "for_dowhy", "for_pgmpy", "for_tigramite"]


def for_causal_learn(**params: Any) -> str:
    """Register the test with causal-learn, for PC, FCI and CD-NOD.

    Parameters
    ----------
    **params
        Parameters of :class:`~sklearn_kerneltests.ConditionalHSICTest`, and ``groups``.

    Returns
    -------
    str
        The name to pass as ``indep_test``. It also works in other processes.

    See Also
    --------
    sklearn_kerneltests.ConditionalHSICTest : Dependence that remains once other columns
        are allowed for.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> from causallearn.search.ConstraintBased.PC import pc
    >>> from sklearn_kerneltests.causal import for_causal_learn
    >>> a, b, c = np.random.default_rng(0).normal(size=(3, 300))
    >>> data = np.column_stack([a, b, a**2 + b + c / 2])
    >>> found = pc(data, indep_test=for_causal_learn(), show_progress=False)
    >>> [str(edge) for edge in found.G.get_graph_edges()]
    ['X1 --> X3', 'X2 --> X3']
    """
    Search(params)  # This checks the parameters.
    return RegisteredName(f"sklearn_kerneltests_{_digest(params)[:8]}", params)


def _digest(params: dict[str, Any]) -> str:
    """Return a hash of the parameters, or a random one if they cannot be pickled."""
    try:
        return str(joblib.hash(params))
    except pickle.PicklingError:  # A lambda is equal to no other.
        return uuid.uuid4().hex


class RegisteredName(str):
    """A name that registers its test in each process that it is sent to."""

    _params: dict[str, Any]

    def __new__(cls, name: str, params: dict[str, Any]) -> "RegisteredName":
        _register(name, params)
        registered = super().__new__(cls, name)
        registered._params = params
        return registered

    def __reduce__(self) -> tuple:
        return RegisteredName, (str(self), self._params)


def _register(name: str, params: dict[str, Any]) -> type:
    """Define the test's class for causal-learn, register it under that name, and return
    it. It is defined here since its base can only be imported when it is needed.
    """
    try:
        from causallearn.utils.cit import CIT_Base, register_ci_test
    except ImportError as error:
        raise ImportError(
            "for_causal_learn needs a causal-learn that has register_ci_test. Run: pip "
            "install --upgrade causal-learn"
        ) from error

    class ConditionalHSIC(CIT_Base):
        def __init__(self, data: Any, cache_path: Any = None, **more: Any) -> None:
            super().__init__(data, cache_path)
            self.search = Search({**params, **more})
            # causal-learn's own check looks up the wrong key, and so never fires.
            expected = {"method_name": name, "parameters_hash": _digest(more)}
            if any(self.pvalue_cache.get(k, v) != v for k, v in expected.items()):
                raise ValueError(
                    f"cache_path={cache_path!r} holds the p-values of another test "
                    f"({self.pvalue_cache.get('method_name')}), or of other "
                    "parameters. Pass a new file for each test."
                )
            self.check_cache_method_consistent(*expected.values())

        def __call__(self, X: Any, Y: Any, condition_set: Any = None) -> float:
            *columns, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
            if key not in self.pvalue_cache:
                x, y, z = (self.data[:, side] for side in columns)
                names = [f"X{j + 1}" for side in columns for j in side]
                self.pvalue_cache[key] = self.search.ask(x, y, z, names).pvalue
            return float(self.pvalue_cache[key])

        def __reduce__(self) -> tuple:
            return blank_causal_learn_test, (name, params), vars(self)

    register_ci_test(name, ConditionalHSIC)
    return ConditionalHSIC


def blank_causal_learn_test(name: str, params: dict[str, Any]) -> Any:
    """Return an empty test, for a pickle of one of causal-learn's graphs to fill in."""
    return object.__new__(_register(name, params))


def for_dowhy(**params: Any) -> Any:
    """The test for dowhy's ``falsify_graph`` and ``refute_causal_structure``.

    Parameters
    ----------
    **params
        Parameters of :class:`~sklearn_kerneltests.ConditionalHSICTest`, and ``groups``.

    Returns
    -------
    callable
        It takes ``(x, y, z=None)`` and returns the p-value. Pass it as both
        ``independence_test`` and ``conditional_independence_test``.

    See Also
    --------
    sklearn_kerneltests.ConditionalHSICTest : Dependence that remains once other columns
        are allowed for.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests.causal import for_dowhy
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 300))
    >>> pvalue = for_dowhy()
    >>> pvalue(z + e, z + f) < 0.05, pvalue(z + e, z + f, z) < 0.05
    (True, False)
    """
    return DowhyTest(Search(params))


class DowhyTest:
    """A function of x, y and z that can be pickled."""

    def __init__(self, search: Search) -> None:
        self._search = search

    def __call__(self, x: Any, y: Any, z: Any = None) -> float:
        return self._search.ask(x, y, z).pvalue


def for_pgmpy(data: Any, **params: Any) -> Any:
    """The test for pgmpy's PC.

    Parameters
    ----------
    data : data frame
        The one that PC is fitted on, since pgmpy may pass only the names of columns.
        Where it passes ``data=`` too, that is used.
    **params
        Parameters of :class:`~sklearn_kerneltests.ConditionalHSICTest`, and ``groups``.
        PC's ``significance_level`` takes the place of ``alpha``.

    Returns
    -------
    callable
        To pass as ``ci_test``. It can be pickled. True means independent.

    See Also
    --------
    sklearn_kerneltests.ConditionalHSICTest : Dependence that remains once other columns
        are allowed for.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_kerneltests.causal import for_pgmpy
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 300))
    >>> independent = for_pgmpy(pd.DataFrame({"x": z + e, "y": z + f, "z": z}))
    >>> independent("x", "y", []), independent("x", "y", ["z"])
    (False, True)
    """
    return PgmpyTest(Search(params), data)


class PgmpyTest:
    """The test as pgmpy's PC calls it, which returns whether X and Y pass for
    independent given Z. pgmpy's orientation rules read ``p_value_`` and
    ``effect_size_`` after each call.
    """

    def __init__(self, search: Search, data: Any) -> None:
        self._search, self._data = search, data
        _column_names(data)

    def __call__(
        self,
        X: Any,
        Y: Any,
        Z: Iterable = (),
        significance_level: float | None = None,
        data: Any = None,
        **unused: Any,
    ) -> bool:
        data = self._data if data is None else data
        names, columns = [X, Y, *sorted(Z, key=repr)], _column_names(data)
        if unknown := [name for name in names if name not in columns]:
            raise ValueError(
                f"The data given to for_pgmpy have no column {unknown[0]!r}. Pass it "
                "the data frame that PC is fitted on."
            )
        z = data[names[2:]] if names[2:] else None
        answer = self._search.ask(data[[X]], data[[Y]], z, names)
        self.p_value_, self.effect_size_ = answer
        level = self._search.alpha if significance_level is None else significance_level
        return bool(answer.pvalue > level)

    is_independent = __call__  # The name that pgmpy's FisherC calls.


def _column_names(data: Any) -> list:
    columns = Table(data, "data").columns
    if not isinstance(columns, list):
        raise TypeError("data must be the data frame that PC is fitted on.")
    return columns


def for_tigramite(*, mask_type: str | None = None, **params: Any) -> Any:
    """The test for tigramite's PCMCI, PCMCI+ and LPCMCI.

    A link's value is the correlation that would give its p-value on as many
    independent rows: from 0 to 1, with no sign. ``pc_alpha`` must be one number.

    Parameters
    ----------
    mask_type : str, default=None
        Which of x, y and z the data frame's mask applies to, as in tigramite's tests.
    **params
        Parameters of :class:`~sklearn_kerneltests.ConditionalHSICTest`.

    Returns
    -------
    object
        To pass as ``cond_ind_test``.

    See Also
    --------
    sklearn_kerneltests.ConditionalHSICTest : Dependence that remains once other columns
        are allowed for.
    sklearn_kerneltests.GrangerTest : Whether X's past adds to y's own.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> from tigramite.data_processing import DataFrame
    >>> from tigramite.pcmci import PCMCI
    >>> from sklearn_kerneltests.causal import for_tigramite
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> data = DataFrame(np.column_stack([x, np.roll(x, 1) ** 2 + noise]))
    >>> found = PCMCI(data, for_tigramite()).run_pcmci(tau_max=1, alpha_level=0.01)
    >>> found["graph"][:, :, 1].tolist()
    [['', '-->'], ['', '']]
    """
    if "groups" in params:
        raise TypeError(
            "for_tigramite takes no groups, since tigramite chooses the rows of each "
            "test. Use GrangerTest with groups."
        )
    # With nothing given, "auto" would shift. But these columns are lags of the same
    # series, so some shift lines them up better than none, and hides the link.
    if named_sampler(params.get("null", "auto")) is None:
        params["null"] = "rotation"
    return TigramiteTest(Search(params), mask_type)


class TigramiteTest:
    """What PCMCI asks of a test. tigramite is under the GPL, and is never imported."""

    measure, significance, confidence = "conditional_hsic", "analytic", None
    two_sided = recycle_residuals = False

    def __init__(self, search: Search, mask_type: str | None) -> None:
        self._search = search
        self.set_mask_type(mask_type)

    def set_dataframe(self, dataframe: Any) -> None:
        self.dataframe = dataframe

    def set_mask_type(self, mask_type: str | None) -> None:
        choices = None, "x", "y", "z", "xy", "xz", "yz", "xyz"
        check_choice(mask_type, "mask_type", choices)
        self.mask_type = mask_type

    def run_test(
        self,
        X: Sequence,
        Y: Sequence,
        Z: Sequence | None = None,
        tau_max: int = 0,
        cut_off: str = "2xtau_max",
        alpha_or_thres: float | None = None,
    ) -> tuple:
        """Return the value and the p-value; and, given a level, whether there is a
        link. X, Y and Z are lists of (column, -lag).
        """
        given = sorted(set(Z or []))  # One set then always looks the same.
        array, roles, is_discrete = self.dataframe.construct_array(
            list(X), list(Y), given, tau_max, mask_type=self.mask_type, cut_off=cut_off
        )
        x, y, z = (array[roles == role].T for role in range(3))
        columns = self.dataframe.var_names
        names = [f"{columns[j]} at lag {-lag}" for j, lag in [X[0], Y[0], *given]]
        are_labels = []
        if is_discrete is not None:
            are_labels = [is_discrete[roles == role].all(axis=1) for role in range(3)]
        is_own_past = {j for j, _ in X} == {j for j, _ in Y}
        pvalue, strength = self._search.ask(x, y, z, names, are_labels, is_own_past)
        if alpha_or_thres is None:
            return strength, pvalue
        return strength, pvalue, pvalue <= alpha_or_thres

    def get_measure(
        self, X: Sequence, Y: Sequence, Z: Sequence | None = None, tau_max: int = 0
    ) -> float:
        return float(self.run_test(X, Y, Z, tau_max)[0])

    def get_confidence(self, *arguments: Any, **options: Any) -> None:
        """Return None, since there are no intervals, as ``confidence`` says."""

    def get_model_selection_criterion(self, *arguments: Any, **options: Any) -> float:
        raise ValueError(
            "This test fits no model of a series, so it cannot choose among values of "
            "pc_alpha. Pass one number, such as pc_alpha=0.2."
        )
