"""The package as it was at any commit, loaded beside the working tree's."""

import importlib.util
import io
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

from saved import ROOT, git

# Version 0.3.0, from whose power the floors of the gates are set.
RELEASE = "c8fb76b"
_folder = tempfile.TemporaryDirectory()


@cache
def released(commit):
    """The package as it was at that commit."""
    name = f"released_{git('rev-parse', '--short', commit)}"
    command = ["git", "archive", commit, "sklearn_kerneltests"]
    archive = subprocess.check_output(command, cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(_folder.name, name))
    start = Path(_folder.name, name, "sklearn_kerneltests", "__init__.py")
    spec = importlib.util.spec_from_file_location(name, start)
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
