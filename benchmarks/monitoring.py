"""The monitor: its time between false alarms, its delays beside peers, its speed."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
from commits import released
from common import best_times, header, main, note, rounded, row, simulate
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


def by_river(name, strictness, reference, stream):
    """The first alarm of one of river's detectors, once it has seen the reference."""
    from river import drift

    if name == "ADWIN":
        detector = drift.ADWIN(delta=np.exp(-strictness))
    else:
        detector = drift.PageHinkley(threshold=strictness)
    values = (np.append(reference, stream) - reference.mean()) / reference.std()
    for k, value in enumerate(values.tolist(), -len(reference)):
        detector.update(value)
        if detector.drift_detected and k >= 0:
            return k
    return len(stream)


def by_cusum(limit, reference, stream):
    """Page's two-sided CUSUM of AR(1) residuals, for a step of one of their s.d."""
    x = np.append(reference, stream) - reference.mean()
    n = len(reference)
    residuals = x[1:] - np.corrcoef(x[: n - 1], x[1:n])[0, 1] * x[:-1]
    z = residuals[n - 1 :] / residuals[: n - 1].std()
    sums = np.cumsum([z - 0.5, -z - 0.5], axis=1)
    excess = (sums - np.minimum.accumulate(sums, axis=1).clip(max=0)).max(axis=0)
    return int(np.append(excess > limit, True).argmax())


PEERS = {
    "ADWIN": partial(by_river, "ADWIN"),
    "Page-Hinkley": partial(by_river, "Page-Hinkley"),
    "CUSUM of AR residuals": by_cusum,
}
CHANGES = {
    "a step of 1": lambda x, deviation: x + deviation,
    "a step of 3": lambda x, deviation: x + 3 * deviation,
    "a doubled spread": lambda x, deviation: 2 * x,
}


def _delay(rng, coefficient, change, watch):
    x = filtered(rng, 4200, [coefficient])
    x[2200:] = change(x[2200:], (1 - coefficient**2) ** -0.5)
    return watch(x[:2000], x[2000:]) - 200


def _calibrated(peer, measure, target, steps):
    """The peer, with the threshold at which its measured run length is the target."""
    low, high = 0.01, 700
    for _ in range(steps):
        middle = (low * high) ** 0.5
        is_short = measure(partial(peer, middle)) < target
        low, high = (middle, high) if is_short else (low, middle)
    return partial(peer, high)


def delays(quick):
    """The median rows from a change to its alarm, of 200 runs and at most 2,000, after
    a reference of 2,000. The monitor has its defaults. Each peer's threshold is set, on
    60 unchanged streams of 30,000 rows, to give the monitor's measured run length.
    """
    header("Rows", "Method", "Run length", *(words.capitalize() for words in CHANGES))
    for name, coefficient in {"Independent": 0, "AR(0.8)": 0.8}.items():
        measure = partial(
            mean_run, name, 2 if quick else 60, ar(coefficient), 2000, 30_000
        )
        target, methods = measure(first_alarm), {"`DriftMonitor`": first_alarm}
        for title, peer in PEERS.items():
            methods[title] = _calibrated(peer, measure, target, 2 if quick else 10)
        for title, watch in methods.items():
            found = (
                simulate(name, 2 if quick else 200, _delay, coefficient, change, watch)
                for change in CHANGES.values()
            )
            medians = [f"{np.median(rows[rows >= 0]):,.0f}" for rows in found]
            row(name, title, rounded(measure(watch)), *medians)


def speed(quick):
    """The time for a row of 10 AR(0.8) columns, as the best of a few turns."""
    from river.drift import PageHinkley

    rng, count = np.random.default_rng(0), 1000 if quick else 100_000
    X = columns(ar(0.8), 10, rng, 2000 + count)
    monitor, stream = DriftMonitor().fit(X[:2000]), X[2000:]
    detector = released(BEFORE_THE_MONITOR).DriftDetector().fit(X[:2000])
    peers, lists = [PageHinkley() for _ in X.T], stream.T.tolist()

    def by_peers():
        for peer, values in zip(peers, lists):
            for value in values:
                peer.update(value)

    times = best_times(
        lambda: [monitor.update(each) for each in stream[:100]],
        lambda: [detector.test(each[None]) for each in stream[:100]],
        lambda: monitor.update(stream),
        by_peers,
    )
    single, test, block, ten = times / [100, 100, count, count] * 1e6
    header("Rows", "Microseconds a row", "Peer", "Times faster")
    row(
        "One at a time",
        rounded(single),
        "`DriftDetector.test` of 0.3.0",
        rounded(test / single),
    )
    row(
        "In blocks", rounded(block), "Ten of river's Page-Hinkley", rounded(ten / block)
    )
    seconds, sizes = [], []
    for _ in range(100):
        block = columns(ar(0.8), 10, rng, count)
        seconds += [*best_times(partial(monitor.update, block), repeats=1)]
        sizes.append(len(pickle.dumps(monitor)) / 1e3)
    note(
        f"Over {100 * count:,} rows, the last tenth took "
        f"{sum(seconds[-10:]) / sum(seconds[:10]):.2f} times as long as the first. The "
        f"pickle had {sizes[49]:,.0f} kB halfway, and {sizes[-1]:,.0f} kB at the end."
    )


if __name__ == "__main__":
    main(__doc__, run_length, delays, speed)
