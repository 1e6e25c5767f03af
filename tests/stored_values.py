"""Checks of a stored object: it keeps the values in its pickle, and it works."""

import matplotlib.pyplot as plt
import numpy as np
from catalogue import _AnyNumPy, load
from numpy.testing import assert_equal

import sklearn_kerneltests as kt


class _Raw:
    """Stands in for an object of the package, and only holds its state."""

    def __init__(self, *arguments):
        pass

    def __setstate__(self, state):
        self.state = state


class _RawUnpickler(_AnyNumPy):
    def find_class(self, module, name):
        found = super().find_class(module, name)
        is_ours = module.startswith("sklearn_kerneltests")
        makes_object = isinstance(found, type) or name.startswith("_new")
        return (
            _Raw if is_ours and makes_object and found is not kt._new_result else found
        )


def _migrated(state):
    """The values that are now kept in another form, in that form."""
    state = {key: value for key, value in state.items() if key != "_sklearn_version"}
    if "codes" in state.get("_schema_", ()):
        schema = state["_schema_"] = dict(state["_schema_"])
        schema["labels"] = [
            codes and list(map(_plain, sorted(codes, key=codes.get)))
            for codes in schema.pop("codes")
        ]
    if "coef_" in state and "feature_importances_" not in state:
        by_column = dict(zip(state["order_"], state["coef_"]))
        state["coef_"] = [by_column.get(j, 0) for j in range(state["n_features_in_"])]
    return state


def _plain(label):
    if isinstance(label, bytes):
        return label.decode()
    return label if isinstance(label, str) else float(label)


def _assert_kept(loaded, raw, where):
    if isinstance(raw, _Raw):
        for key, value in _migrated(getattr(raw, "state", {})).items():
            has_it = hasattr(loaded, key) and key != "time"  # That is stored as text.
            kept = getattr(loaded, key) if has_it else loaded.__getstate__()[key]
            _assert_kept(kept, value, f"{where}.{key}")
    elif isinstance(raw, dict):
        if (position := raw.pop("time_column", None)) is not None and "nulls" in raw:
            raw["set_aside"] = [position]
        for key, value in raw.items():
            _assert_kept(loaded[key], value, f"{where}[{key!r}]")
    elif isinstance(raw, list | tuple):
        assert len(loaded) == len(raw), where
        for k, value in enumerate(raw):
            _assert_kept(loaded[k], value, f"{where}[{k}]")
    elif hasattr(raw, "__array__"):
        assert_equal(np.asarray(loaded), np.asarray(raw), where)
    elif type(raw).__eq__ is object.__eq__:  # Such as a host library's own object.
        assert type(loaded) is type(raw), where
    else:
        assert_equal(loaded, raw, where)


def load_whole(path):
    """A stored sample, after a check that it has kept every value in its file."""
    loaded = load(path)
    with path.open("rb") as file:
        _assert_kept(loaded, _RawUnpickler(file).load(), path.name)
    return loaded


# Each display, by the result that it needs.
DISPLAYS = {
    "null_distribution_": kt.NullDistributionDisplay,
    "lags_": kt.LagDisplay,
    "witness_": kt.WitnessDisplay,
    "adjacency_": kt.DependenceGraphDisplay,
    "frequencies_": kt.SpectrumDisplay,
}


def assert_works(stored, X, *y, **others):
    """It summarises and plots what it stored, and takes these new rows."""
    if isinstance(stored, kt.DriftDetector):
        result = stored.test(X, **others)
        assert 0 < result.pvalue <= 1 and stored.score(X, **others) >= 0
        assert result.summary().table["column"] == stored.columns_
        drawn = [kt.DriftDisplay.from_estimator(stored, X, len(X) // 2, **others)]
    else:
        summary = stored.summary()
        verdict = summary.lines["Verdict"]
        assert verdict[:8] in str(summary) and verdict[:8] in summary._repr_html_()
        drawn = _use(stored, verdict, X, *y, **others)
    for display in drawn:
        display.figure_.canvas.draw()
    plt.close("all")


def _use(stored, verdict, X, *y, **others):
    """Returns the displays that it drew."""
    if hasattr(stored, "transform"):
        assert stored.transform(X).shape == (len(X), stored.get_support().sum())
        is_screen = isinstance(stored, kt.HSICSelector)
        return [kt.ScreeningDisplay.from_estimator(stored)] if is_screen else []
    assert verdict.startswith("Rejected") == stored.reject_
    if isinstance(stored, kt.ChangePointTest):
        return [kt.ChangePointDisplay.from_estimator(stored, X)]
    assert 0 <= stored.score(X, *y, **others) < np.inf
    return [
        display.from_estimator(stored)
        for needed, display in DISPLAYS.items()
        if getattr(stored, needed, None) is not None
    ]
