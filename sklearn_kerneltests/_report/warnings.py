"""The warnings that tests, screening, the drift detector and change points share.

Each gives one cause and one remedy. ``names`` says in words which columns or variables
it is about. A warning that only one check can give has its text beside that check.
"""

from collections.abc import Iterable

from .._utils.validation import warn
from ..exceptions import (
    KernelTestWarning,
    LowPowerWarning,
    NonStationarityWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)
from .words import joined_once


def warn_of_drift(names: str, remedy: str) -> None:
    warn(
        f"The rows of {names} look non-stationary: they drift, trend or wander, so the "
        f"p-value may be far off, and a large change may be missed. {remedy}",
        NonStationarityWarning,
    )


def warn_of_serial_dependence(names: str, remedy: str | None = None) -> None:
    remedy = remedy or "Use null='auto', unless they are independent and only sorted."
    warn(
        f"The rows of {names} are serially dependent, so permuting them, or taking "
        f"them as independent, gives too small a p-value. {remedy}",
        SerialDependenceWarning,
    )


def warn_of_panel(sign: str, remedy: str = "Pass each row's unit as groups=.") -> None:
    warn(
        f"The rows look like a panel of several units: {sign}. Taken as one series, a "
        f"panel gives a wrong p-value. {remedy}",
        SerialDependenceWarning,
    )


def warn_of_short_series(names: str, n_independent: float) -> None:
    warn(
        f"The series is short for its autocorrelation: {names} holds only about "
        f"{n_independent:.0f} independent observations, too few to show how much it "
        "varies by chance. A rejection may be a false alarm. Use longer series.",
        SerialDependenceWarning,
    )


def warn_of_few_runs(events: str) -> None:
    """Warn that a rejection rests on a few runs of ``events``, which is a phrase such
    as "missing values in column 'a'".
    """
    warn(
        f"The rejection rests on one or a few runs of {events}. If such runs are "
        "usual, it may be chance: use data that are long enough to hold several.",
        SerialDependenceWarning,
    )


def warn_of_untested(names: str, *, is_all: bool = False) -> None:
    """Warn that some columns had too few values to be tested. ``is_all`` says that no
    values were tested at all, which makes the test inconclusive.
    """
    warn(
        f"There are too few values of {names}, so those were not tested. Restore the "
        "values, or drop the columns.",
        LowPowerWarning if is_all else KernelTestWarning,
    )


def warn_of_few_units(n_units: int, needed: int) -> None:
    warn(
        f"With {n_units} unit(s) in groups, the p-value cannot be resolved; that takes "
        f"at least {needed} units. Use more units, or ask fewer questions at once.",
        ResolutionWarning,
    )


def warn_of_few_draws(n_draws: int, floor: float, alpha: float) -> None:
    warn(
        f"The smallest p-value that {n_draws} draws of these rows resolve is "
        f"{min(floor, 1):.3g}, above alpha={alpha:g}. Use more rows; or if the "
        "draws are random, a higher n_resamples or a sampler with tail='exponential'.",
        ResolutionWarning,
    )


def warn_inconclusive(subject: str, names: str, remedy: str) -> None:
    """Warn that a large effect in ``names`` may have been missed. ``subject`` is the
    test, or the part of it, that did not reject.
    """
    warn(
        f"{subject} is inconclusive. The effect in {names} is large, and independent "
        f"rows would not show it by chance, but rows like these could. {remedy}",
        LowPowerWarning,
    )


def warn_of_spellings(found: Iterable[tuple]) -> None:
    """Warn of labels that differ only in how they are typed. Each item of ``found``,
    which may be empty, is a column's name and two spellings of one label.
    """
    if pairs := joined_once(f"{a!r} and {b!r} in column {c!r}" for c, a, b in found):
        warn(
            f"Some labels differ only in how they are typed: {pairs}. They count as "
            "different labels, so that alone can look like a change. If they mean the "
            "same, spell them alike in all of the data, for example with "
            "column.str.strip().str.lower().",
            KernelTestWarning,
        )
