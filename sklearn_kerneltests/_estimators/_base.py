"""The one path from X and y to a p-value. A test only says which statistic to build."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._grams import Gram, make_gram, require_room
from .._inputs import (
    Diagnostics,
    Sample,
    Table,
    check_resolution,
    check_time_order,
    read_target,
)
from .._kernels import Kernel, KernelChoice, build_kernel, resolve_bandwidth
from .._nulls import Evidence, NullSampler, PValue, Run, deciding, named_sampler
from .._runtime import Array, Seed, check_positive, execution, share_memory
from .._statistics import Statistic
from ._common import KernelEstimator, all_or_nothing, automatic_sampler, read_table

Self = TypeVar("Self", bound="KernelTest")
Bandwidths = list[float | None]


class KernelTest(KernelEstimator):
    """Base class of the tests. By default it tests X against y."""

    __metadata_request__score = {"sample_weight": None}

    statistic_: float
    pvalue_: float
    reject_: bool
    threshold_: float
    null_distribution_: Array
    null_: NullSampler

    #: Whether the statistic uses centred Grams only, so that the origin is free.
    _centred = True
    #: Whether the result changes when time is reversed.
    _directed = False

    def __init__(
        self,
        *,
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

    def fit(self: Self, X: Any, y: Any = None) -> Self:
        """Run the test.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows, in time order if they have one.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            As the class describes it.

        Returns
        -------
        self
        """
        with all_or_nothing(self) as test, test._execution():
            run = Run.of(test.n_resamples, test.random_state)
            sample = test._read(read_table(test, X, reset=True), y)
            bandwidths = test._bandwidths(sample)
            grams = test._grams(sample, test._kernels(sample, bandwidths))
            evidence = test._collect(test._evidence(grams, sample, run))
            test._store_decision(test, evidence)
            test._store_bandwidths(sample, bandwidths)
            test._store(evidence, grams, sample, run)
            test._diagnose(sample, evidence)
        return self

    def score(self, X: Any, y: Any = None) -> float:
        """The evidence against the null on these rows, with the fitted bandwidths.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The rows, in time order if they have one.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            As for :meth:`fit`.

        Returns
        -------
        float
            -log10 of the p-value, with its tail always refined. Unlike the statistic,
            it is comparable across kernels and bandwidths.
        """
        check_is_fitted(self)
        with self._execution():
            run = Run.of(self.n_resamples, self.random_state, scoring=True)
            sample = self._read(read_table(self, X, reset=False), y, self._y_is_label_)
            kernels = self._kernels(sample, self._bandwidths(sample, self._bandwidths_))
            grams = self._grams(sample, kernels)
            evidence = self._collect(self._evidence(grams, sample, run))
        return self._decide(evidence)[2].evidence

    # What a test may override.

    def _check(self) -> None:
        """Check the test's own parameters."""

    def _read(self, table: Table, y: Any, is_label: Array | None = None) -> Sample:
        owner = type(self).__name__
        target, y_table = read_target(y, table, owner, self.kernel_y, is_label)
        names = [table.single_name, y_table.single_name]
        return Sample([table.read(), target], names, [table, y_table], has_y=True)

    def _choices(self, sample: Sample) -> list[KernelChoice]:
        return [self._choice(), self._target_choice()][: len(sample.variables)]

    def _automatic(self, sample: Sample, members: Sequence[int]) -> NullSampler:
        return automatic_sampler(sample.arrangements[i] for i in members)

    def _statistics(self, grams: list[Gram], sample: Sample) -> Iterable[Statistic]:
        """One statistic for each sub-hypothesis."""
        raise NotImplementedError

    def _evidence(
        self, grams: list[Gram], sample: Sample, run: Run
    ) -> Iterable[Evidence]:
        sampler = self._sampler(sample)
        return (sampler._evidence(s, run) for s in self._statistics(grams, sample))

    def _collect(self, evidence: Iterable[Evidence]) -> list[Evidence]:
        return list(evidence)

    def _families(self, sample: Sample) -> Iterable[Sequence[int]]:
        """The sets of variables that are tested together."""
        return [range(len(sample.variables))]

    @property
    def _rule(self) -> str:
        """How the sub-hypotheses' p-values combine."""
        return "simple"

    def _store(
        self, evidence: list[Evidence], grams: list[Gram], sample: Sample, run: Run
    ) -> None:
        """Set the test's own results."""

    # The steps that all tests share.

    def _execution(self) -> Any:
        check_positive(self.alpha, "alpha", below=1)
        named_sampler(self.null)
        self._check()
        return execution(self.n_jobs, self.verbose)

    def _sampler(self, sample: Sample, members: Sequence[int] = ()) -> NullSampler:
        members = members or range(len(sample.variables))
        return named_sampler(self.null) or self._automatic(sample, members)

    def _bandwidths(
        self, sample: Sample, fitted: Bandwidths | None = None
    ) -> Bandwidths:
        if fitted is not None and len(fitted) != len(sample.variables):
            raise ValueError(
                f"The test was fitted on {len(fitted)} variables and got "
                f"{len(sample.variables)}. Pass y to both fit and score, or to neither."
            )
        known = fitted or [None] * len(sample.variables)
        return [
            bandwidth or resolve_bandwidth(choice, variable)
            for bandwidth, choice, variable in zip(
                known, self._choices(sample), sample.variables
            )
        ]

    def _kernels(self, sample: Sample, bandwidths: Bandwidths) -> list[Kernel]:
        return [
            build_kernel(*own, centred=self._centred)
            for own in zip(self._choices(sample), sample.variables, bandwidths)
        ]

    def _grams(self, sample: Sample, kernels: Sequence[Kernel]) -> list[Gram]:
        """The Grams of the kernels, centred if the statistic only wants them so."""
        require_room(kernels)
        many_passes = self._sampler(sample)._many_passes
        with share_memory(len(kernels) / 2):
            grams = (
                make_gram(
                    kernel, many_passes=many_passes, alone=len(sample.variables) == 1
                )
                for kernel in kernels
            )
            return [self._prepare(gram) for gram in grams]

    def _prepare(self, gram: Gram) -> Gram:
        return gram.centre() if self._centred else gram

    def _decide(self, evidence: list[Evidence]) -> tuple[Evidence, float, PValue]:
        """The deciding evidence, the correction on its law, and the test's p-value."""
        position, factor = deciding([e.pvalue for e in evidence], self._rule)
        decider = evidence[position]
        return decider, factor * decider.multiplicity, decider.pvalue.times(factor)

    def _store_decision(self, fitted: Any, evidence: list[Evidence]) -> None:
        decider, multiplicity, pvalue = self._decide(evidence)
        fitted.statistic_ = decider.statistic
        fitted.pvalue_ = pvalue.value
        fitted.reject_ = bool(pvalue.value <= self.alpha)
        fitted.threshold_ = decider.law.threshold(self.alpha / multiplicity)
        fitted.null_distribution_ = decider.law.draws
        fitted.null_ = decider.sampler

    def _store_bandwidths(self, sample: Sample, bandwidths: Bandwidths) -> None:
        self._bandwidths_ = bandwidths
        self._y_is_label_ = np.array(sample.variables[-1].is_label)
        self.bandwidth_: Any = bandwidths[0]
        self.bandwidth_y_ = bandwidths[-1] if sample.has_y else None

    def _diagnose(self, sample: Sample, evidence: list[Evidence]) -> None:
        check_time_order(sample, directed=self._directed)
        diagnostics = Diagnostics(sample, self._choices(sample))
        for members in self._families(sample):
            diagnostics.check(members, self._sampler(sample, members))
        diagnostics.warn()
        decider = self._decide(evidence)[0]
        strictest = 1 if self._rule in ("simple", "simes") else len(evidence)
        check_resolution(decider.law, strictest * decider.multiplicity, self.alpha)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = (
            isinstance(self.kernel, str) and self.kernel == "precomputed"
        )
        return tags
