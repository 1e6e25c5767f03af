"""The monitor: its time between false alarms, its delays beside peers, its speed."""

from functools import partial

import numpy as np
import pandas as pd
from common import header, rounded, row, simulate
from series import KINDS, ar, filtered, hourly_week, iterate

from sklearn_kerneltests import DriftMonitor

# The release whose detector was the only way to watch single rows.
BEFORE_THE_MONITOR = "c8fb76b"


def queue(rng, n):
    """Waiting times at one server that is busy 70% of the time."""
    work = rng.exponential(0.7, n + 500) - rng.exponential(size=n + 500)
    return iterate(lambda wait, more: max(wait + more, 0), 0.0, work, n)


def bilinear(rng, n):
    noise = rng.standard_normal(n + 501)
    pairs = np.column_stack([noise[1:], noise[:-1]])
    return iterate(lambda x, e: (0.4 + 0.4 * e[1]) * x + e[0], 0.0, pairs, n)


def walk_under_noise(step, rng, n):
    return step * filtered(rng, n).cumsum() + filtered(rng, n)


def mixed_table(rng, n):
    amounts = np.where(rng.random(n) < 0.1, np.nan, rng.lognormal(size=n))
    return pd.DataFrame(
        {
            "level": (level := filtered(rng, n, [0.8])),
            "follower": level + filtered(rng, n, [0.5]),
            "amount": amounts,
            "count": KINDS["sparse counts"](rng, n),
            "state": np.array(list("abcd"))[KINDS["sticky states"](rng, n).astype(int)],
            "rare": rng.random(n) < 0.01,
        }
    )


def daily_cycle(rng, n):
    return 2 * np.sin(np.arange(n) * np.pi / 12) + filtered(rng, n, [0.5])


def hourly(draw, rng, n):
    return pd.DataFrame({"x": draw(rng, n)}, pd.date_range("2024", periods=n, freq="h"))


def columns(draw, count, rng, n):
    return np.column_stack([draw(rng, n) for _ in range(count)])


def embeddings(rng, n):
    """Unit vectors of 200 columns around 10 topics."""
    points = rng.normal(size=(10, 200))[rng.integers(10, size=n)]
    points += rng.normal(size=points.shape)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


INDEPENDENT = {
    "independent": filtered,
    "independent, log-normal": lambda rng, n: rng.lognormal(size=n),
    "independent, 10 columns": partial(columns, filtered, 10),
}
STREAMS = {
    **INDEPENDENT,
    **{name: kind for name, kind in KINDS.items() if "long memory" not in name},
    "queue": queue,
    "bilinear": bilinear,
    "log-normal AR": lambda rng, n: np.exp(filtered(rng, n, [0.8]) / 2),
    "rare flags": lambda rng, n: (rng.random(n) < 0.01) * 1.0,
    "random walk": lambda rng, n: filtered(rng, n).cumsum(),
    "walk under noise": partial(walk_under_noise, 0.2),
    "rounded AR(0.95)": lambda rng, n: (filtered(rng, n, [0.95]) / 6).round(),
    "rounded walk": lambda rng, n: (filtered(rng, n).cumsum() / 5).round(),
    "smooth walk": lambda rng, n: filtered(rng, n, [0.95]).cumsum(),
    "faint slow part": lambda rng, n: filtered(rng, n, [0.98]) / 15 + filtered(rng, n),
    "rare spikes": lambda rng, n: filtered(rng, n) + 30 * (rng.random(n) < 0.002),
    "t(2), 5 columns": partial(columns, partial(filtered, degrees=2), 5),
    "AR(0.8), 10 columns": partial(columns, ar(0.8), 10),
    "mixed table": mixed_table,
    "embeddings": embeddings,
    "a cycle of 24 rows": daily_cycle,
    "dated hours, a daily cycle": partial(hourly, daily_cycle),
    "dated hours, working days": partial(hourly, hourly_week),
}


def first_alarm(reference, stream, run_length=10_000):
    """The row of the first alarm, or the length of the stream."""
    monitor = DriftMonitor(run_length).fit(reference)
    for start in range(0, len(stream), 2500):
        if alarms := monitor.update(stream[start : start + 2500]):
            return alarms[0].row
    return len(stream)


def _quiet_rows(rng, draw, n_reference, length, watch):
    table = draw(rng, n_reference + length)
    return watch(table[:n_reference], table[n_reference:])


def mean_run(label, runs, draw, n_reference, length, watch):
    """The rows that were watched for each first alarm, in streams of that length."""
    rows = simulate(label, runs, _quiet_rows, draw, n_reference, length, watch)
    return rows.sum() / max(np.sum(rows < length), 1)


def run_length(quick):
    """The mean time to a false alarm, over `run_length`. Each of 100 unchanged streams
    has its own reference, and is watched up to its first alarm or for two run lengths;
    independent rows for ten. The figure is all those rows over all those alarms.
    """
    settings = [(length, n) for length in (1000, 10_000) for n in (500, 2000)]
    header("Stream", *(f"{length:,}; reference {n:,}" for length, n in settings))
    for name, draw in STREAMS.items():
        runs, times = 2 if quick else 100, 10 if name in INDEPENDENT else 2
        found = [
            mean_run(
                name,
                runs,
                draw,
                n,
                times * length,
                partial(first_alarm, run_length=length),
            )
            / length
            for length, n in settings[: 1 if quick else None]
        ]
        row(name, *map(rounded, found))
