"""One test over all the places at which a series may change."""

from dataclasses import dataclass

from .._nulls.distributions import Result
from .._nulls.samplers import NullSampler, Resampling, compute_pvalue
from .._nulls.scans import Observed, Scan
from .spectra import Spectra, weighted_log_pvalue
from .splits import Splits
from .step_fit import StepFit
from .step_places import to_the_row, without_steps


@dataclass(frozen=True, kw_only=True)
class SplitResult(Result):
    """With the likeliest changes, whether or not they are significant."""

    #: Among the rows that were tested.
    cuts: list[int]
    #: The steps in each axis, from the strongest axis on; and in the one that decides.
    fits: list[StepFit]
    fit: StepFit | None = None
    #: If that axis is a product: the positions of its variables in the hypothesis.
    pair: tuple[int, int] | None = None
    #: Its first step, in standard deviations of what the steps leave.
    size: float = 0.0


class SplitScan(Scan):
    """Under permutations it finds the best split, and otherwise one step or several."""

    def required_null(self, has_units: bool) -> tuple[NullSampler, str]:
        return Spectra(), "it holds for time series and for independent rows alike"

    def test(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result:
        statistic = observed.make_statistic(observed.grams)
        assert isinstance(statistic, Splits)
        result = compute_pvalue(statistic, sampler, resampling)
        if not statistic.fits:
            return SplitResult(**vars(result), cuts=[], fits=[])
        if isinstance(sampler, Spectra):
            axis, fit = min(statistic.fits, key=weighted_log_pvalue)
            cuts = fit.cuts
        else:
            axis, fit = max(statistic.fits, key=lambda found: found[1].naive_score)
            cuts = [statistic.best_split()]
        cuts = to_the_row(statistic.evidence_of_place(axis), cuts)
        errors = without_steps(axis.series, cuts)
        means = axis.series - errors
        step = abs(means[cuts[0]] - means[0])
        return SplitResult(
            **vars(result),
            cuts=cuts,
            fits=[each for _, each in statistic.fits],
            fit=fit,
            pair=axis.pair,
            size=float(step / max(errors.std(), 1e-3 * step, 1e-12)),
        )
