"""The time and the stored size of a drift detector."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
from commits import released
from common import (
    best_times,
    duration,
    header,
    main,
    rounded,
    row,
)

import sklearn_kerneltests as kt


def speed(quick):
    """``DriftDetector`` on 20 normal columns, and a batch of 200 rows, beside commit
    830c723. The last row has hourly dates and ``season="week"``.
    """
    rng, release = np.random.default_rng(0), released("830c723")
    X, batch = np.split(
        rng.normal(size=(1_000_200 // (10 if quick else 1), 20)), [-200]
    )
    names = "`fit`", "Times faster", "`test`", "Times faster", "Pickle"
    header("Reference", *names)
    for n, width in (10_000, 1), (10_000, 20), (len(X), 20):
        pair = kt.DriftDetector(), release.DriftDetector()
        fits = (partial(each.fit, X[:n, :width]) for each in pair)
        fit, old_fit = best_times(*fits, repeats=1 if n > 10_000 else 3)
        tests = (partial(each.test, batch[:, :width]) for each in pair)
        test, old_test = best_times(*tests, repeats=50)
        times = (
            duration(fit),
            rounded(old_fit / fit),
            duration(test),
            rounded(old_test / test),
        )
        row(f"{n:,} by {width}", *times, _size(pair[0]))
    dates = pd.date_range("2000", periods=10_200, freq="h")
    frame = pd.DataFrame(X[:10_200] + 3 * (np.arange(10_200) % 24 < 8)[:, None], dates)
    seasonal = kt.DriftDetector(season="week")
    (fit,) = best_times(partial(seasonal.fit, frame[:10_000]), repeats=3)
    (test,) = best_times(partial(seasonal.test, frame[10_000:]), repeats=20)
    row(
        "10,000 by 20, with a season",
        duration(fit),
        "",
        duration(test),
        "",
        _size(seasonal),
    )


def _size(estimator):
    return f"{len(pickle.dumps(estimator)) / 1e6:.2g} MB"


if __name__ == "__main__":
    main(__doc__, speed)
