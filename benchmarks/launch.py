"""Run benchmarks by name, and then rewrite the manual's tables.

A name is a script, such as "calibration", or one of its sections, such as
"calibration.lags". With no name, all are run, which takes hours. "manual" runs none.
Options, such as --quick, are passed on.
"""

import subprocess
import sys
from itertools import takewhile
from pathlib import Path

HERE = Path(__file__).parent
SCRIPTS = sorted(
    path.stem for path in HERE.glob("*.py") if "\n    main(__doc__" in path.read_text()
)


def launch(arguments):
    names = list(takewhile(lambda word: not word.startswith("-"), arguments))
    options = arguments[len(names) :]
    jobs = [name.split(".", 1) for name in names or SCRIPTS if name != "manual"]
    if {"-h", "--help"} & set(arguments[:1]) or any(j[0] not in SCRIPTS for j in jobs):
        sys.exit(f"{__doc__}\nThe scripts are: {', '.join(SCRIPTS)}.")
    for script, *section in [*jobs, ["manual"]]:
        command = [sys.executable, HERE / f"{script}.py", *section]
        if code := subprocess.call(command + options * (script != "manual")):
            sys.exit(code)


if __name__ == "__main__":
    launch(sys.argv[1:])
