"""The adapter for causal-learn: PC, FCI and CD-NOD."""

import pickle
import uuid
from typing import Any

import joblib

from ._search import Search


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
    """The class is made here, since its base can only be imported when it is needed."""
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
            if any(
                self.pvalue_cache.get(key, expected[key]) != expected[key]
                for key in expected
            ):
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
    """For pickles of causal-learn's graphs to fill in."""
    return object.__new__(_register(name, params))
