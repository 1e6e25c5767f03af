"""Rare events that are linked, or that only share a cause. ``sweep.py`` has the rest."""

from functools import partial

import numpy as np
from common import header, main, rejections, row, runs_of
from release import released
from scipy.special import expit, ndtr
from sweep import ROWS, units_of

import sklearn_kerneltests as kt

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
    """y follows some of x's runs of events or, if ``follows`` is negative, avoids all."""
    x, own = (ndtr(ROWS[rows](rng, n)) < share for _ in range(2))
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
    "logistic": lambda z, share: expit(z + np.log(share) - 0.5),
    "steep": lambda z, share: expit(2 * z + np.log(share) - 1.7),
    "both tails": lambda z, share: np.minimum(share * z**2, 1),
    "threshold": lambda z, share: 0.3 * (ndtr(z) < share / 0.3),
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
    header("Chance", *(f"{share:.1%} of {n:,}" for share, n in cases))
    for cause in CAUSES:
        rates = (
            rejections(f"{cause} {case}", runs_of(quick), _cause_trial, cause, *case)
            for case in cases
        )
        row(cause, *(rate for (rate,) in rates))


if __name__ == "__main__":
    main(__doc__, power, causes)
