"""The files in ``results/``: one for each section of a benchmark, as JSON."""

import json
import platform
import subprocess
from datetime import date
from importlib import metadata
from os import cpu_count
from pathlib import Path

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


def commit():
    """The commit of the working tree, marked if the package has changed since."""
    try:
        changes = git("status", "--porcelain", "sklearn_kerneltests")
        return git("rev-parse", "--short", "HEAD") + " and changes" * bool(changes)
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def machine():
    names = [platform.processor() or platform.machine()]
    if (info := Path("/proc/cpuinfo")).exists():
        lines = info.read_text().splitlines()
        names += [line.partition(": ")[2] for line in lines if "model name" in line]
    versions = [
        f"{n} {metadata.version(n)}" for n in ("numpy", "scipy", "scikit-learn")
    ]
    python = f"Python {platform.python_version()}"
    return ", ".join([f"{cpu_count()} cores of {names[-1]}", python, *versions])


def provenance():
    return {"commit": commit(), "date": date.today().isoformat(), "machine": machine()}


def save(name, result):
    """``name`` is "script.section". Each row of a table takes one line of the file."""
    fields = [
        f"{json.dumps(k)}: {json.dumps(v)}" for k, v in result.items() if k != "tables"
    ]
    tables = [
        "[\n  "
        + ",\n  ".join(json.dumps(row, ensure_ascii=False) for row in table)
        + "\n ]"
        for table in result["tables"]
    ]
    fields.append(f'"tables": [{", ".join(tables)}]')
    RESULTS.mkdir(exist_ok=True)
    text = "{\n " + ",\n ".join(fields) + "\n}\n"
    (RESULTS / f"{name}.json").write_text(text, encoding="utf-8")


def load(name):
    return json.loads((RESULTS / f"{name}.json").read_text(encoding="utf-8"))


def as_rate(share):
    """A third decimal means something only for a small share."""
    return f"{share:.3f}" if share < 0.0995 else f"{share:.2f}"


def markdown_row(cells):
    """A float is a rate, and anything else is shown as it is."""
    texts = [as_rate(cell) if isinstance(cell, float) else str(cell) for cell in cells]
    return "| " + " | ".join(texts) + " |"


def markdown_header(names):
    return f"{markdown_row(names)}\n{'|---' * len(names)}|"
