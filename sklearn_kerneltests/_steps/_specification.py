"""What an estimator asks for: its hypotheses, and its parameters as plain values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._grams import Gram
from .._kernels import KernelChoice
from .._runtime import Array, Seed
from .._statistics import Statistic


@dataclass(frozen=True)
class Hypothesis:
    """One null hypothesis about some of the variables."""

    #: The positions of those variables.
    members: tuple[int, ...]
    #: Builds the statistic from their Grams. It is sent to workers, so it must pickle.
    statistic: Callable[[Sequence[Gram]], Statistic]
    name: str = ""
    #: Whether the statistic is plain HSIC or MMD, and so gives an effect size.
    has_effect: bool = False


@dataclass(frozen=True, eq=False)
class Question:
    """The hypotheses of a test, and how they make one answer."""

    hypotheses: Sequence[Hypothesis]
    #: Whether the test rejects when "all" of the hypotheses fall, or "any" of them.
    needs: str = "all"
    #: For "all": None or "holm". For "any": "holm", "fdr" or None.
    correction: str | None = None
    #: If given, these replace both: any hypothesis may fall, at its part of the level.
    shares: Array | None = None
    #: If given, each hypothesis is about all of these lags at once.
    lags: Array | None = None
    #: If those lags are a window, through which the frequencies are tested: how far the
    #: user asked it to reach.
    window_asked: int | None = None
    #: Whether the answer changes when time is reversed.
    directed: bool = False
    #: The Grams that the statistics are given. "centred": centred ones. "plain": the
    #: kernels' own values. "free": uncentred too, but the statistics do not change if
    #: every row is moved by one vector, so a kernel may pick the most accurate origin.
    grams: str = "centred"
    #: Whether the statistics are sums over the rows, as the rotation null needs.
    sums_rows: bool = True
    #: Whether a draw moves several blocks of variables, and so is work of its own.
    moves_several: bool = False
    #: Whether two samples are paired, row by row.
    paired: bool = False
    #: Whether the test takes ``kernel="adaptive"``.
    may_adapt: bool = False
    #: Whether the variables were made of earlier rows, so that rows are steps in time.
    uses_past: bool = False
    #: Whether the null hypothesis itself says that the rows have no memory.
    denies_memory: bool = False

    @property
    def by_frequency(self) -> bool:
        return self.window_asked is not None

    @property
    def has_lags(self) -> bool:
        """Whether any lag other than 0 is tested."""
        return self.lags is not None and bool(self.lags.any())

    @property
    def counts_steps(self) -> bool:
        """Whether the answer relies on each row being one step after the last."""
        return self.uses_past or self.has_lags


@dataclass(frozen=True, eq=False)
class Specification:
    """All that the steps need to know of an estimator."""

    question: Question
    #: One for each variable.
    kernels: Sequence[KernelChoice]
    null: Any = "auto"
    n_resamples: int = 999
    #: None if no verdict is wanted.
    alpha: float | None = None
    random_state: Seed = 0
    #: If given, these lists of kernels are tried instead, and aggregated.
    candidates: Sequence[Sequence[KernelChoice]] | None = None
    #: ``fit`` stores effect sizes. Whoever needs only a p-value is spared them.
    wants_effects: bool = False


@dataclass(frozen=True, eq=False)
class Learned:
    """What ``fit`` chose by looking at its rows, and ``score`` keeps for other rows."""

    #: For each candidate, one for each variable.
    bandwidths: Sequence[Sequence[float | None]]
    #: Which columns of y were labels. None looks again.
    y_is_label: Array | None
