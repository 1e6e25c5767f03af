"""What the benchmarks share: the command line, seeded simulation, timing, tables."""

import argparse
import sys
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from saved import markdown_header, markdown_row, provenance, save
from tqdm import tqdm

ALPHA = 0.05
# The plain procedure: the values as they are, and one Gaussian kernel for each
# variable. A test with no y or no prewhitening takes only the first of these.
ONE_KERNEL = {"bandwidth": "median"}
PLAIN = {**ONE_KERNEL, "bandwidth_y": "median", "prewhiten": False}

# What the running section has printed. A table is its header, and then its rows.
_tables, _notes = [], []


def main(description, *sections, parent=None, saves=True):
    """Run the sections named on the command line, or all, and save their results.
    ``parent`` is a parser of the script's own options.
    """
    named = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(
        description=description,
        parents=[parent] if parent else [],
        conflict_handler="resolve",
    )
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(named)}")
    parser.add_argument("--quick", action="store_true", help="few runs, and not saved")
    options = parser.parse_args()
    for name in options.sections:
        if name not in named:
            parser.error(f"unknown section {name!r}; choose from {', '.join(named)}")
    warnings.simplefilter("ignore")
    for name in options.sections or named:
        method = " ".join(named[name].__doc__.split())
        print(f"\n## {name}\n\n{method}", flush=True)
        result, start = {"method": method, **provenance()}, time.monotonic()
        _tables.clear()
        _notes.clear()
        named[name](options.quick)
        result |= {"seconds": round(time.monotonic() - start), "notes": _notes}
        if saves and not options.quick:
            save(f"{Path(sys.argv[0]).stem}.{name}", {**result, "tables": _tables})


def runs_of(quick, runs=1000):
    return max(runs // 10, 10) if quick else runs


def _trials(trial, seeds, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [trial(np.random.default_rng(seed), *arguments) for seed in seeds]


def simulate(label, runs, trial, *arguments):
    """``trial(rng, *arguments)`` for many seeds, which follow from the label."""
    seeds = np.random.SeedSequence(zlib.crc32(label.encode())).spawn(runs)
    step = max(1, runs // 20)
    tasks = [
        delayed(_trials)(trial, seeds[i : i + step], arguments)
        for i in range(0, runs, step)
    ]
    results = Parallel(-1, return_as="generator")(tasks)
    shown = tqdm(results, label, len(tasks), leave=False)
    return np.array([row for rows in shown for row in rows])


def rejections(label, runs, trial, *arguments):
    """The share of runs in which each of a trial's p-values is at most 5%."""
    return np.atleast_1d((simulate(label, runs, trial, *arguments) <= ALPHA).mean(0))


def with_warning(function, *arguments, **params):
    """The function's result, and the category of each warning that it gave."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        return function(*arguments, **params), [record.category for record in seen]


def best_times(*functions, repeats=5):
    """The least seconds that each takes. They take turns, to share any noise."""
    times = np.empty((repeats, len(functions)))
    for i, j in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[j]()
        times[i, j] = time.perf_counter() - start
    return times.min(axis=0)


def rounded(value):
    """Two significant digits, which is all that a time or a ratio of times earns."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def duration(seconds):
    if seconds >= 600:
        return f"{rounded(seconds / 60)} min"
    return (
        f"{rounded(seconds * 1e3)} ms" if seconds < 0.995 else f"{rounded(seconds)} s"
    )


def header(*names):
    """Start a table."""
    _tables.append([list(map(str, names))])
    print(f"\n{markdown_header(names)}", flush=True)


def row(*cells):
    cells = [round(float(c), 6) if isinstance(c, float) else str(c) for c in cells]
    _tables[-1].append(cells)
    print(markdown_row(cells), flush=True)


def note(text):
    """A result that fits no table."""
    _notes.append(text)
    print(f"\n{text}", flush=True)
