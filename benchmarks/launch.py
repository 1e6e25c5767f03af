"""Run benchmarks by name, and then rewrite the manual's tables.

A name is a script, such as "speed", or one of its sections, such as "speed.usual". With
no name, all are run, which takes hours. "manual" runs none. Options, such as --quick,
are passed on, and so is whatever follows "gates", which takes a filter.
"""

import re
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

HERE = Path(__file__).parent
_HAS_MAIN = re.compile(r"^    main\(\s*__doc__", re.MULTILINE)
SCRIPTS = sorted(
    path.stem for path in HERE.glob("*.py") if _HAS_MAIN.search(path.read_text())
)


def run(script, *arguments):
    return subprocess.call([sys.executable, HERE / f"{script}.py", *arguments])


def launch(arguments):
    names = list(takewhile(lambda word: not word.startswith("-"), arguments))
    if "gates" in names:
        names = names[: names.index("gates") + 1]
    options = arguments[len(names) :]
    jobs = [name.split(".", 1) for name in names or SCRIPTS if name != "manual"]
    if {"-h", "--help"} & set(arguments[:1]) or any(j[0] not in SCRIPTS for j in jobs):
        sys.exit(f"{__doc__}\nThe scripts are: {', '.join(SCRIPTS)}.")
    # The tables are rewritten after a failure too, so that they show a missed limit.
    codes = [run(*job, *options) for job in jobs]
    sys.exit(any([*codes, run("manual")]))


if __name__ == "__main__":
    launch(sys.argv[1:])
