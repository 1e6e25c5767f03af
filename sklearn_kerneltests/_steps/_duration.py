"""The warning that comes before an exact fit that would take long."""

from collections.abc import Iterable, Sequence

from .._grams import Gram, seconds_for_product
from .._nulls import Shift, reads_grams_often
from .._runtime import warn
from ..exceptions import KernelTestWarning
from ._plan import Plan

_LONG_SECONDS = 60
# With fewer rows, n_components has little to save.
_FEW_ROWS = 1000


def warn_if_slow(plan: Plan, candidates: Iterable[Sequence[Gram]]) -> None:
    """``candidates`` holds each one's Grams, on which no work has been done yet."""
    n = plan.layout.n_rows
    if n < _FEW_ROWS or plan.n_components is not None:
        return
    seconds = sum(_seconds(plan, grams) for grams in candidates)
    if seconds > _LONG_SECONDS:
        warn(
            f"The exact computation on {n:,} rows will take about {_in_words(seconds)} "
            "on one core, since its time grows with the square of the rows. With "
            "n_components=256 it is linear in them; a test then keeps its level, and "
            "nearly all of its power.",
            KernelTestWarning,
        )


def _seconds(plan: Plan, grams: Sequence[Gram]) -> float:
    """The first few hypotheses stand for all, of which a graph may have thousands."""
    question, times = plan.question, []
    for hypothesis, sampler in zip(question.hypotheses[:8], plan.nulls):
        n_sums, n_draws = 1, 0
        shifts = isinstance(sampler, Shift)
        if reads_grams_often(sampler) or (shifts and question.moves_several):
            n_draws = plan.run.n_resamples
        elif question.lags is not None and not shifts:
            n_sums = len(question.lags)
        own = [grams[i] for i in hypothesis.members]
        times.append(seconds_for_product(own, n_sums, n_draws))
    return sum(times) / len(times) * len(question.hypotheses)


def _in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{round(seconds, -1):.0f} seconds"
    if seconds < 6000:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:,.0f} hours"
