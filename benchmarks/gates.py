"""False alarms, warnings and power of every test with its defaults, each with a limit.

The exit status is 1 if a cell misses its limit. Each cell is saved as it ends, and the
other saved cells are kept.
"""

import argparse
import re
import sys
import time
from functools import cache

import numpy as np
from commits import RELEASE
from gate_cells import BY_NAME, CELLS, TESTS, run
from joblib import Parallel, delayed, effective_n_jobs
from saved import RESULTS, commit, load, provenance, save
from stopping import BATCH, is_settled

FIELDS = [
    "block",
    "case",
    "test",
    "limit",
    "release",
    "best",
    "rate",
    "runs",
    "outcome",
    "seconds",
    "commit",
]
QUICK_RUNS = 4


def trials(name, start, stop, options=None):
    workers = effective_n_jobs(-1)
    parts = [range(start + k, stop, workers) for k in range(workers)]
    found = Parallel(workers)(delayed(run)(name, part, options) for part in parts)
    return np.array([pair for part in found for pair in part])


@cache
def _counts(name, start, stop):
    return trials(name, start, stop).sum(axis=0).tolist()


def count(cell, start, stop):
    """The runs that warn, in the block on warnings, and elsewhere those that reject."""
    if cell.block != "warnings":
        return _counts(cell.name, start, stop)[0]
    # The block on kinds makes the same runs, so they are made only once.
    twin = cell.name.replace("warnings", "kinds", 1)
    return _counts(twin if twin in BY_NAME else cell.name, start, stop)[1]


def measure(cell, quick):
    """The cell's rate, and the number of runs behind it."""
    if runs := QUICK_RUNS if quick else cell.runs:
        return count(cell, 0, runs) / runs, runs
    found = 0
    while runs < TESTS[cell.test].least_runs or not is_settled(found, runs, cell.limit):
        found += count(cell, runs, runs + BATCH)
        runs += BATCH
    return found / runs, runs


def judge(cell, quick):
    """Run a cell, print its line, and give what is saved of it."""
    start = time.monotonic()
    try:
        rate, runs = measure(cell, quick)
    except Exception as error:  # One test that fails must not hide the other cells.
        print(f"ERROR  {cell.name}: {error!r}", flush=True)
        return {"outcome": "error", "commit": commit()}
    is_power, seconds = cell.block == "power", round(time.monotonic() - start, 1)
    is_met = rate >= cell.limit if is_power else rate <= cell.limit
    # A few runs show that a cell works, and say nothing of its rate.
    outcome = "ran" if quick else "met" if is_met else "missed"
    print(
        f"{outcome.replace('missed', 'MISSED'):6} {rate:.3f} "
        f"(at {'least' if is_power else 'most'} {cell.limit:.3f}) "
        f"{runs:4} runs {seconds:5} s  {cell.name}",
        flush=True,
    )
    figures = {"rate": round(rate, 4), "runs": runs, "seconds": seconds}
    return {**figures, "outcome": outcome, "commit": commit()}


def saved_cells():
    """A record for every cell. It has no result if the cell or its limit is new."""
    header, *rows = load("gates")["tables"][0] if _is_saved() else [FIELDS]
    old = {tuple(row[:4]): dict(zip(header, row)) for row in rows}
    records = {}
    for cell in CELLS:
        given = {name: getattr(cell, name) for name in FIELDS[:6]}
        key = cell.block, cell.case, cell.test, cell.limit
        records[cell.name] = dict.fromkeys(FIELDS) | old.get(key, {}) | given
    return records


def _is_saved():
    return (RESULTS / "gates.json").exists()


def save_cells(records):
    rows = [[record[name] for name in FIELDS] for record in records.values()]
    method = __doc__.splitlines()[0]
    save("gates", {"method": method, **provenance(), "tables": [[FIELDS, *rows]]})


def print_floors(cells, quick):
    """The release's power on each cell's own seeds, with each of its options."""
    for cell in cells:
        runs, found = QUICK_RUNS if quick else cell.runs, {}
        for options in cell.tried:
            words = ", ".join(f"{name}={value!r}" for name, value in options.items())
            found[words] = round(trials(cell.name, 0, runs, options)[:, 0].mean(), 3)
        if found:
            best = max(found, key=found.get)
            others = "; ".join(f"{k or 'none'}: {v}" for k, v in found.items())
            print(f'{cell.name}: {found[best]}, "{best}"  ({others})', flush=True)


def main(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "filter",
        nargs="?",
        default="",
        help='a regular expression, searched in "block: test: case"',
    )
    for flag, words in {
        "--quick": f"{QUICK_RUNS} runs a cell, not saved; only an error fails",
        "--unmet": "only the cells that are not saved as met",
        "--floors": f"measure the power of commit {RELEASE} again, and save nothing",
    }.items():
        parser.add_argument(flag, action="store_true", help=words)
    options = parser.parse_args()
    try:
        cells = [cell for cell in CELLS if re.search(options.filter, cell.name, re.I)]
    except re.error as error:
        parser.error(f"the filter is no regular expression: {error}")
    if not cells:
        parser.error(f"no cell matches the filter; one is named {CELLS[0].name!r}")
    if options.floors:
        return print_floors(cells, options.quick)
    if options.unmet:
        records = saved_cells()
        cells = [cell for cell in cells if records[cell.name]["outcome"] != "met"]
    missed, start = [], time.monotonic()
    for cell in cells:
        result = dict.fromkeys(FIELDS[6:]) | judge(cell, options.quick)
        if result["outcome"] in ("missed", "error"):
            missed.append(cell.name)
        if not options.quick:
            records = saved_cells()
            records[cell.name] |= result
            save_cells(records)
    minutes = (time.monotonic() - start) / 60
    print(f"\n{len(missed)} of {len(cells)} cells failed, in {minutes:.1f} min.")
    print(*missed, sep="\n")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main(__doc__)
