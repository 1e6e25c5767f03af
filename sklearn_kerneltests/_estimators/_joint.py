"""The test of mutual independence."""

from collections.abc import Sequence
from typing import Any

from .._grams import Gram
from .._inputs import Data
from .._nulls import NullSampler
from .._runtime import Seed, check_choice
from .._statistics import Independence, JointIndependence, JointLancaster, independence
from .._steps import Hypothesis, Question
from .._summaries import Claim, Record, joined
from ._docs import documented
from ._multivariable import MultiVariableTest, count_variables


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
    {n_components}
    {null}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}

    See Also
    --------
    DependenceGraph : Which pairs of columns are related.
    LancasterTest : Whether three variables interact.

    References
    ----------
    D. Sejdinovic, A. Gretton and W. Bergsma (2013). A kernel test for three-variable
    interactions.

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
        n_components: int | None = None,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.variables = variables
        self.measure = measure
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel_params = kernel_params
        self.kernel_y = kernel_y
        self.bandwidth_y = bandwidth_y
        self.bandwidth_scale_y = bandwidth_scale_y
        self.n_components = n_components
        self.null = null
        self.n_resamples = n_resamples
        self.alpha = alpha
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def claim(self, record: Record) -> Claim:
        """The null hypothesis in words. For the package's own meta-estimators.

        :meta private:
        """
        hypothesis = f"{joined(record.names)} are all independent of each other"
        return Claim(hypothesis, "some of them are related")

    def _question(self, data: Data) -> Question:
        check_choice(self.measure, "measure", ("joint", "lancaster"))
        everyone = tuple(range(count_variables(self, data, 2)))
        is_pair = len(everyone) == 2
        if self.measure == "lancaster":
            central = independence if is_pair else JointLancaster
            return Question([Hypothesis(everyone, central)], moves_several=not is_pair)
        joint = _independence_of_plain_grams if is_pair else JointIndependence
        return Question(
            [Hypothesis(everyone, joint)], grams="plain", moves_several=not is_pair
        )


def _independence_of_plain_grams(grams: Sequence[Gram]) -> Independence:
    return Independence(*(gram.centre() for gram in grams))
