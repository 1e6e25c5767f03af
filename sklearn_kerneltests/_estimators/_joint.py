"""The test of mutual independence."""

from collections.abc import Iterable, Sequence
from typing import Any

from .._grams import Gram
from .._inputs import Sample
from .._nulls import NullSampler
from .._runtime import Seed, check_choice
from .._statistics import Independence, JointIndependence, JointLancaster, Statistic
from ._docs import documented
from ._multivariable import MultiVariableTest


@documented
class JointIndependenceTest(MultiVariableTest):
    """Test whether any number of variables are mutually independent.

    With two variables it is :class:`HSICTest`. With more, every variable but the
    first is shifted or permuted on its own, in ``n_resamples`` random draws.

    Parameters
    ----------
    {variables}
    measure : {"joint", "lancaster"}, default="joint"
        "joint" is the distance of the joint law from the product of the marginals
        (dHSIC), and detects any dependence. "lancaster" is the joint central moment,
        which is sharper for a dependence that needs all the variables, and blind if
        one of them is independent of the rest.
    {kernel}
    {kernel_y}
    {null}
    {alpha}
    {running}

    Attributes
    ----------
    {results}

    Examples
    --------
    >>> from sklearn_kerneltests import JointIndependenceTest
    >>> from sklearn_kerneltests.datasets import make_dataset_a
    >>> X = make_dataset_a(200, random_state=0)
    >>> JointIndependenceTest(random_state=0).fit(X).reject_
    True
    """

    def __init__(
        self,
        *,
        variables: Sequence[Any] | None = None,
        measure: str = "joint",
        kernel: Any = "auto",
        bandwidth: Any = "median",
        bandwidth_scale: Any = 1.0,
        kernel_params: Any = None,
        kernel_y: Any = "auto",
        bandwidth_y: float | str = "median",
        bandwidth_scale_y: float = 1.0,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _check(self) -> None:
        check_choice(self.measure, "measure", ("joint", "lancaster"))

    @property
    def _centred(self) -> bool:  # type: ignore[override]
        return self.measure == "lancaster"

    def _statistics(self, grams: list[Gram], sample: Sample) -> Iterable[Statistic]:
        if len(grams) == 2:
            return [Independence(*(g if self._centred else g.centre() for g in grams))]
        return [JointLancaster(grams) if self._centred else JointIndependence(grams)]
