"""Rare events: unrelated, linked, and sharing a cause. ``sweep.py`` has more kinds."""

from functools import partial

import numpy as np
from commits import released
from common import header, main, rejections, row, runs_of, simulate
from scipy import special
from sweep import ROWS, amounts, counts, flags, labels, p_and_warning, units_of

import sklearn_kerneltests as kt

# Each test with its default null; HSIC also with those that read the variance from the
# data.
TESTS = {
    "Rotation": ("HSIC", "rotation"),
    "Vb1": ("HSIC", "vb1"),
    "Vb2": ("HSIC", "vb2"),
    "Given z": ("conditional", "auto"),
    "Granger": ("Granger", "auto"),
}
# The kind of column, the share of the rows with an event, the rows, and how they lie.
UNRELATED = [
    (flags, 0.02, 500, "independent"),
    (flags, 0.005, 5000, "independent"),
    (flags, 0.2, 100, "independent"),
    (counts, 0.05, 300, "independent"),
    (amounts, 0.06, 500, "independent"),
    (labels, 0.02, 1000, "independent"),
    (flags, 0.02, 2000, "runs of 8"),
    (counts, 0.2, 100, "runs of 8"),
    (amounts, 0.1, 500, "runs of 8"),
]


def _level_trial(rng, kind, share, n, rows):
    def columns():
        return [kind(share)(rng, special.ndtr(ROWS[rows](rng, n))) for _ in range(3)]

    pvalues = [p_and_warning(rng, *test, columns())[0] for test in TESTS.values()]
    # No run may reach from one unit into the next.
    sizes = np.bincount(units_of(n))
    in_units = [
        kind(share)(
            rng, special.ndtr(np.concatenate([ROWS[rows](rng, k) for k in sizes]))
        )
        for _ in range(3)
    ]
    return pvalues + [
        p_and_warning(rng, test, "auto", in_units, units_of(n))[0]
        for test in ("HSIC", "joint")
    ]


def level(quick):
    """False alarms at 5%, and in brackets at 1%."""
    header("Columns", *TESTS, "20 units", "Joint, 20 units")
    for kind, share, n, rows in UNRELATED:
        name = f"{kind.__name__}, {100 * share:g}% of {n:,}, {rows}"
        pvalues = simulate(name, runs_of(quick), _level_trial, kind, share, n, rows)
        rates = zip((pvalues <= 0.05).mean(axis=0), (pvalues <= 0.01).mean(axis=0))
        row(
            name.removesuffix(", independent"),
            *(f"{a:.3f} ({b:.3f})" for a, b in rates),
        )


# The rows, the share of them with an event, the share of x's events that y follows, how
# the rows lie, and whether an event has an amount.
LINKS = {
    "flags, 2% of 500": (500, 0.02, 0.4, "independent", False),
    "flags, 0.5% of 5,000": (5000, 0.005, 0.15, "independent", False),
    "flags, 20% of 100": (100, 0.2, 0.3, "independent", False),
    "flags, 10% of 1,000, weak": (1000, 0.1, 0.1, "independent", False),
    "flags, 10% of 500, never together": (500, 0.1, -1, "independent", False),
    "amounts, 6% of 500": (500, 0.06, 0.25, "independent", True),
    "flags, 5% of 1,000, AR(0.8)": (1000, 0.05, 0.25, "AR(0.8)", False),
    "flags, 6% of 2,000, runs of 8": (2000, 0.06, 0.4, "runs of 8", False),
}


def linked(rng, n, share, follows, rows, has_amounts):
    """y follows some of x's runs of events. With ``follows`` < 0 it avoids all."""
    x, own = (special.ndtr(ROWS[rows](rng, n)) < share for _ in range(2))
    run = np.append(0, np.diff(x).cumsum())
    is_followed = rng.random(n)[run] < follows
    y = own & ~x if follows < 0 else own | x & is_followed
    return [v * rng.lognormal(size=n) if has_amounts else v for v in (x, y)]


def _power_trial(rng, is_release, link):
    package = released("830c723") if is_release else kt
    x, y = linked(rng, *link)
    hsic = partial(package.hsic_test, x, y, n_resamples=199, random_state=rng)
    return [
        hsic(null="shift").pvalue,
        hsic(null="rotation").pvalue,
        hsic(null="vb1").pvalue,
        hsic(null="vb2").pvalue,
        hsic(groups=units_of(len(x))).pvalue,
        package.conditional_hsic_test(x, y, rng.normal(size=len(x))).pvalue,
        package.granger_test(x[1:], y[:-1]).pvalue,
    ]


def power(quick):
    """Power on a real link, and in brackets that of version 0.2.0, which raised up to
    60% false alarms on such columns. Both get the same data.
    """
    header("Link", "Shift", "Rotation", "Vb1", "Vb2", "20 units", "Given z", "Granger")
    for name, link in LINKS.items():
        now, then = (
            rejections(name, runs_of(quick), _power_trial, is_release, link)
            for is_release in (False, True)
        )
        row(name, *(f"{a:.2f} ({b:.2f})" for a, b in zip(now, then)))


# Each gives the chance of an event, from z and the mean chance.
CAUSES = {
    "logistic": lambda z, share: special.expit(z + np.log(share) - 0.5),
    "steep": lambda z, share: special.expit(2 * z + np.log(share) - 1.7),
    "both tails": lambda z, share: np.minimum(share * z**2, 1),
    "threshold": lambda z, share: 0.3 * (special.ndtr(z) < share / 0.3),
}


def _cause_trial(rng, cause, share, n):
    z = rng.normal(size=n)
    x, y = rng.random((2, n)) < CAUSES[cause](z, share)
    return kt.conditional_hsic_test(x, y, z).pvalue


def causes(quick):
    """False alarms of the conditional test, when the chances of both flags follow z."""
    cases = [
        (0.005, 2000),
        (0.02, 100),
        (0.02, 500),
        (0.02, 2000),
        (0.1, 100),
        (0.1, 500),
    ]
    header("Chance", *(f"{100 * share:g}% of {n:,}" for share, n in cases))
    for cause in CAUSES:
        rates = (
            rejections(f"{cause} {case}", runs_of(quick), _cause_trial, cause, *case)
            for case in cases
        )
        row(cause, *(rate for (rate,) in rates))


if __name__ == "__main__":
    main(__doc__, level, power, causes)
