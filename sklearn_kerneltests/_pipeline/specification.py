"""What an estimator asks for: its hypotheses, and its parameters as plain values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from .._data.layout import Data
from .._gram.column_grams import TargetGram
from .._kernels.parameters import Candidates, KernelChoice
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
    #: Whether the hypotheses are joined by the smallest weighted p-value in each draw.
    shares_draws: bool = False

    @property
    def scan(self) -> Scan:
        """That of the hypotheses, which all have the same one."""
        return self.hypotheses[0].scan if self.hypotheses else _NO_SCAN


@dataclass(frozen=True, eq=False)
class Learned:
    """What ``fit`` chose by looking at its rows, and ``score`` keeps for other rows."""

    #: For each candidate, one for each variable.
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
    #: Whether many columns are tested against y; and y's Gram, which they share.
    is_screening: bool = False
    target: TargetGram | None = None
    #: For ``score``.
    learned: Learned | None = None
    #: For data that are tested in parts: the same question about one of them.
    question_for: Callable[[Data], Question] | None = None
    #: For such a part: its weight of alpha; and whether it asks if the season moved.
    part_weight: float | None = None
    is_modulated: bool = False
    #: What the null hypothesis itself says of the rows' autocorrelation.
    spectrum: SpectrumOptions = SpectrumOptions()
    wants_effects: bool = False
    wants_warnings: bool = True

    @property
    def is_adaptive(self) -> bool:
        return self.question.may_adapt and self.kernels[0].name == "adaptive"
