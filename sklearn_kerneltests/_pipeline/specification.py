"""What an estimator asks for: its hypotheses, and its parameters as plain values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from .._data.layout import Data
from .._features.choice import KernelChoice
from .._features.ranks import Candidates
from .._nulls.distributions import PValue
from .._nulls.samplers import NullSampler
from .._nulls.scans import MakeStatistic, Scan
from .._time.spectrum import SpectrumOptions
from .._utils.arrays import Array, Seed

_NO_SCAN = Scan()


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """One null hypothesis about some of the variables."""

    #: The positions of those variables.
    members: tuple[int, ...]
    statistic: MakeStatistic
    name: str = ""
    #: The lags or frequencies that it is about, all at once.
    scan: Scan = _NO_SCAN
    #: Whether it has an effect size: normalised HSIC, or squared MMD.
    has_effect: bool = False
    #: Whether it is a sum over the rows, as the rotation null needs.
    sums_rows: bool = True


@dataclass(frozen=True, eq=False)
class Question:
    """The hypotheses of a test, and how they make one answer."""

    hypotheses: Sequence[Hypothesis]
    #: Whether the test rejects when "all" of the hypotheses are rejected, or "any".
    needs: Literal["all", "any"] = "all"
    #: For "all": None or "holm". For "any": one that ``adjust`` takes.
    correction: str | None = None
    #: If given, these replace both: Simes' test with these weights of alpha.
    alpha_weights: Array | None = None
    #: The Grams that the statistics are given. "centred": centred ones. "plain": the
    #: kernels' own values. "free": uncentred too, but the statistics do not change if
    #: every row is moved by one vector, so a kernel may pick the most accurate origin.
    #: "leading": those of the strongest centred features.
    grams: Literal["centred", "plain", "free", "leading"] = "centred"
    #: Whether the test takes ``kernel="adaptive"`` on a table; and the kernels that it
    #: tries on the ranks of a single column, if any.
    may_adapt: bool = False
    on_ranks: Candidates = ()

    @property
    def scan(self) -> Scan:
        """The scan of the hypotheses, which all have the same one."""
        return self.hypotheses[0].scan if self.hypotheses else _NO_SCAN


@dataclass(frozen=True, eq=False)
class Learned:
    """What ``fit`` chose by looking at its rows, and ``score`` keeps for other rows."""

    #: For each candidate, the bandwidth of each variable.
    bandwidths: Sequence[Sequence[float | None]]
    #: Which columns of y were labels. None looks again.
    y_is_label: Array | None


@dataclass(frozen=True, eq=False)
class Specification:
    """All that the steps need to know of an estimator."""

    question: Question
    #: One for each variable.
    kernels: Sequence[KernelChoice]
    #: None is "auto".
    null: NullSampler | None = None
    n_resamples: int = 999
    #: None if no verdict is wanted.
    alpha: float | None = None
    random_state: Seed = 0
    #: True is the innovations alone, False the values alone, and "auto" both views.
    #: None if the test has no such parameter.
    prewhiten: bool | str | None = None
    #: The difference between samples that the null allows, in standard deviations.
    tolerance: float = 0.0
    #: For ``AggregatedTest``: lists of kernels that are tried in place of ``kernels``.
    grid: Sequence[Sequence[KernelChoice]] | None = None
    #: Whether many columns are tested against y, the last variable.
    is_screening: bool = False
    #: Whether each pair of them is tested too.
    wants_pairs: bool = False
    #: What ``score`` keeps of the fit.
    learned: Learned | None = None
    #: How p-values go beyond the smallest rank, if the sampler does not say.
    tail: str | None = None
    #: For data that are tested in parts: the same question about one of them.
    question_for: Callable[[Data], Question] | None = None
    #: Whether such a part asks if the season has moved.
    is_modulated: bool = False
    #: What the null hypothesis itself says of the rows' autocorrelation.
    spectrum: SpectrumOptions = SpectrumOptions()
    wants_effects: bool = False
    wants_warnings: bool = True

    @property
    def is_adaptive(self) -> bool:
        return self.question.may_adapt and self.kernels[0].name == "adaptive"


@dataclass(frozen=True, eq=False)
class Way:
    """One way to test the data: some rows, with a weight of alpha.

    Missing values, units, the two views of a series and Granger's lags each turn a way
    into several. ``run_test`` tests them all, and joins them by Simes' rule.
    """

    data: Data
    specification: Specification
    #: The weight of alpha for each hypothesis. It is 0 where this way's null is not
    #: shown to hold.
    weights: Array
    #: What was tested, in sentences for the summary; and what prewhitening took out.
    notes: Sequence[str] = ()
    taken_out: Sequence[tuple[str, list]] = ()
    #: For a part of some samples: what it compares, and in which column if in one.
    kind: Literal["values", "gaps", "season"] = "values"
    column: int | None = None
    #: Its p-value is at least this one, and at least that of these ways together.
    least: PValue = PValue(1.0, -math.inf)
    confirmations: Sequence["Way"] = ()
    #: For one of Granger's lags, the data with all of them.
    with_all_lags: Data | None = None
