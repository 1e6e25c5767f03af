"""The adapter for tigramite: PCMCI and its kin."""

from collections.abc import Sequence
from typing import Any

from .._pipeline.choose_null import named_sampler
from .._utils.validation import check_choice
from ._search import Answer, Search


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
        if mask_type is not None:
            choices = "x", "y", "z", "xy", "xz", "yz", "xyz"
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
        """The value and the p-value; and, given a level, whether there is a link."""
        pvalue, strength = self._ask(X, Y, Z, tau_max, cut_off)
        if alpha_or_thres is None:
            return strength, pvalue
        return strength, pvalue, pvalue <= alpha_or_thres

    def get_measure(
        self, X: Sequence, Y: Sequence, Z: Sequence | None = None, tau_max: int = 0
    ) -> float:
        return self._ask(X, Y, Z, tau_max, "2xtau_max").strength

    def get_confidence(self, *arguments: Any, **options: Any) -> None:
        """There are no intervals, as ``confidence`` says."""

    def get_model_selection_criterion(self, *arguments: Any, **options: Any) -> float:
        raise ValueError(
            "This test fits no model of a series, so it cannot choose among values of "
            "pc_alpha. Pass one number, such as pc_alpha=0.2."
        )

    def _ask(
        self, X: Sequence, Y: Sequence, Z: Sequence | None, tau_max: int, cut_off: str
    ) -> Answer:
        conditions = sorted(set(Z or []))  # One set then always looks the same.
        array, roles, is_discrete = self.dataframe.construct_array(
            list(X),
            list(Y),
            conditions,
            tau_max,
            mask_type=self.mask_type,
            cut_off=cut_off,
        )
        x, y, z = (array[roles == role].T for role in range(3))
        names = [
            f"{self.dataframe.var_names[j]} at lag {-lag}"
            for j, lag in [X[0], Y[0], *conditions]
        ]
        are_labels = []
        if is_discrete is not None:
            are_labels = [is_discrete[roles == role].all(axis=1) for role in range(3)]
        is_own_past = {j for j, _ in X} == {j for j, _ in Y}
        return self._search.ask(
            x, y, z, names, are_labels=are_labels, is_own_past=is_own_past
        )
