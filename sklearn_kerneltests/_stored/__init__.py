"""The migrations from the state that an earlier release stored to the one that this
release reads. They run as it is loaded, so no other code asks how old an object is.
``names`` keeps every name that a pickle may hold importable.

A result that an earlier release did not compute becomes None. Summaries and plots treat
that as they treat any result that a test does not have.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._data.columns import plain_label
from .._report.summary import NOT_RECORDED
from .._report.words import columns_in_words, name_in_words, sample_name
from .._utils.validation import warn
from ..exceptions import KernelTestWarning

State = dict[str, Any]

# By class, the fitted attributes that some release lacked.
_LATER_RESULTS = {
    "DecisionResults": "n_effective_ n_components_ effect_size_ effect_interval_",
    "KernelTest": "column_pvalues_",
    "GrangerTest": "lags_ statistics_ pvalues_ adjusted_pvalues_ best_lag_",
    "LagHSICTest": "step_",
    "CrossSpectrumTest": "step_",
    "DependenceGraph": "effect_sizes_",
    "MMDTest": "_profiles_",
    "HSICSelector": "n_effective_ effect_sizes_ best_lags_ lags_ lag_scores_",
    "ChangePointTest": "change_intervals_ _groups_ _trending_",
    "DriftDetector": "_profile_ _season_ _units_",
}


class StoredEstimator(BaseEstimator):
    """The base of every estimator and sampler. It migrates them as they are loaded."""

    def __setstate__(self, state: State) -> None:
        super().__setstate__(upgraded(type(self), state))


def upgraded(kind: type, state: State) -> State:
    """Return a copy of the state of an estimator of this class, in the present format.

    A parameter that it lacks gets its default. If it was fitted, it then takes the
    migrations of its class and of each base class. Those leave a present state alone.
    """
    parameters = inspect.signature(kind).parameters.values()
    state = {p.name: p.default for p in parameters if p.default is not p.empty} | state
    for base in kind.__mro__ if "n_features_in_" in state else ():
        state = dict.fromkeys(_LATER_RESULTS.get(base.__name__, "").split()) | state
        if migrate := _MIGRATIONS.get(base.__name__):
            migrate(state)
    if state.get("_record_"):
        state["_record_"] = _upgraded_record(state["_record_"])
    return state


def upgraded_result(state: State) -> State:
    """Return a copy of the state of a drift detector's result, in the present
    format.
    """
    record = _upgraded_record(state.get("_recorded", {}))
    return {"_profiles": None, **state, "_recorded": record}


def _upgraded_record(fields: State) -> State:
    """Return a copy of a record's fields in the present format. Version 0.3.0 could set
    aside only one column, that of the dates.
    """
    fields = dict(fields)
    if (position := fields.pop("time_column", None)) is not None:
        fields["set_aside"] = [position]
    return fields


def _of_test(state: State) -> None:
    """Give a test the record that its summary needs. Version 0.1.0 kept none, so one is
    made of its results.
    """
    test = vars(state["test"]) if "test" in state else state
    record = state.get("_record_")
    if record is None:
        has_given = test.get("given") is not None and np.size(test["given"])
        names = [columns_in_words(state.get("feature_names_in_", ()), "X"), "y"]
        if "variable_names_" in state:
            names = list(map(name_in_words, state["variable_names_"]))
        elif "variables" in test:
            names = ["the variables"]
        record = {
            "names": ["the rest of X", "y"] if has_given else names,
            "given": "the given columns" if has_given else "",
            "samples": list(map(sample_name, state.get("groups_", ()))),
            "alpha": test["alpha"],
            "lags": [] if state.get("lags_") is None else state["lags_"].tolist(),
            "nulls": [(type(state["null_"]).__name__, "", 1)],
        }
    state["_record_"] = {"correction": test.get("correction"), **record}


def _of_selector(state: State) -> None:
    """Give a selector a minimal record and no pairs, if it lacks those."""
    state["_record_"] = state.get("_record_") or {"names": ["X", "y"]}
    state.setdefault("partners_", np.full(state["n_features_in_"], -1))


def _of_screening(state: State) -> None:
    """Give an ``HSICSelector`` that lacks ``given_`` an empty one."""
    state.setdefault("given_", np.zeros(0, dtype=int))


def _of_lasso(state: State) -> None:
    """Give an ``HSICLasso`` a weight for every column. Up to 0.3.0, only the selected
    columns' weights were stored, in their order of entry.
    """
    if "feature_importances_" not in state:
        weights = np.zeros(state["n_features_in_"])
        weights[state["order_"]] = state["coef_"]
        state["coef_"] = state["feature_importances_"] = weights


def _of_detector(state: State) -> None:
    """Bring a drift detector's schema and references into the present format.

    Version 0.2.0 kept each column's labels as the keys of a dict, whose types some
    formats lose. Nor did it record how its bandwidth compares with the data, which is
    known only if that was a multiple of the median distance.
    """
    if state.get("_warnings_") is None:
        state["_warnings_"] = [NOT_RECORDED]
    schema = state["_schema_"] = dict(state["_schema_"])
    if "codes" in schema:
        schema["labels"] = list(map(_listed, schema.pop("codes"), schema["columns"]))
    if "_references_" not in state:
        is_median = isinstance(state["bandwidth"], str) and not state["kernel_params"]
        relative = (state["bandwidth_scale"] or 1.0) if is_median else None
        state["_units_"], *within = state.get("_known_") or [None]
        references = [state["_reference_"], *within]
        state["_references_"] = [_as_hypotheses(old, relative) for old in references]
    # Up to 0.3.0 a detector had no model of the past, so it tests the values alone.
    state["_references_"] = [{"model": None} | each for each in state["_references_"]]


def _as_hypotheses(old: State, relative_bandwidth: float | None) -> State:
    """Return the state of a ``Reference``, with its flat list of hypotheses, from a
    reference of up to 0.3.0, which kept a list for each field of its hypotheses.

    Their order was that of the maps: the tables, the columns, a lone column's narrow
    bandwidth, each column's gaps, and the seasons that may move. The features
    themselves are the same. Values outside the reference had no hypothesis of their
    own.
    """
    columns = [_without(column, "keeps_season") for column in old["columns"]]
    width, runs, is_adaptive = len(columns), old.get("gap_runs"), all(old["shares"])
    has_scale = is_adaptive or old["tables"][0]["kernel"] in ("auto", "rbf", "delta")
    relative = old.get("relative_bandwidth", relative_bandwidth) if has_scale else None
    more = {"columns": columns, "relative_bandwidth": relative}
    listed: list[State] = [
        {"features": table | more, "column": None, "has_size": not k}
        for k, table in enumerate(old["tables"])
    ]
    of_values = range(len(listed), len(listed) + width)
    for j, column in enumerate(columns):
        listed.append({"features": column, "column": j, "decides": is_adaptive})
    if len(listed) == 1:
        narrow = columns[0] | {"bandwidth": 0.25}
        listed.append({"features": narrow, "column": 0, "has_size": False})
    flags = {"features": {"n_labels": 2, "is_complete": True}, "sees": "missing"}
    listed += [flags | {"column": j} for j in range(width * (runs is not None))]
    moved = {"is_modulated": True, "decides": True}
    listed += [listed[k] | moved for k in old.get("modulated", ())]
    for k, found in enumerate(listed):
        baseline = found["baseline"] = _without(old["baselines"][k], "has_memory")
        baseline["cosines"] = baseline.pop("oscillations")
        if found.get("sees") and runs is not None:
            baseline["clustering"] = max(baseline["clustering"], runs[found["column"]])
        season = old["seasons"][k] if old.get("seasons") else None
        unused = "spent", "is_modulated", "covariance", "covariance_slopes"
        found["season"] = season and _without(season, *unused)
        found["offsets"] = old["offsets"][k] if old.get("offsets") else None
        found["weight"] = old["shares"][k] or 1 / width
    listed += [_of_outside(listed[k]) for k in of_values]
    untested = old.get("untested", ())
    return {
        "kernel": "adaptive" if is_adaptive else old["tables"][0]["kernel"],
        "hypotheses": [
            found
            for found in listed
            if found["column"] not in untested or found.get("sees") == "missing"
        ],
        "held_out": old["held_out"],
    }


def _of_outside(of_values: State) -> State:
    """Return the hypothesis on a column's values outside the reference: flags, none
    raised.
    """
    usual = of_values["baseline"]
    baseline = usual | {"mean": np.eye(3)[0], "second": 0.0, "fourth": 0.0}
    baseline["cosines"] = np.zeros((len(usual["cosines"]), 3))
    baseline["clustering"] = usual["unit_size"] or usual.get("clustering", 1.0)
    plain = {"sees": "outside", "has_size": False, "season": None, "offsets": None}
    return of_values | plain | {"baseline": baseline, "weight": of_values["weight"] / 3}


def _without(fields: State, *keys: str) -> State:
    return {key: value for key, value in fields.items() if key not in keys}


def _listed(codes: dict | None, column: Any) -> list | None:
    """Return a column's labels in the order of their codes, from the dict that version
    0.2.0 stored. Warn if the file lost some.
    """
    if codes is None:
        return None
    if max(codes.values(), default=-1) >= len(codes):
        warn(
            f"The file that held this detector lost labels of column {column!r}, as "
            "skops did with booleans from version 0.2.0. Until you fit it again, that "
            "column will seem to drift.",
            KernelTestWarning,
        )
    return list(map(plain_label, sorted(codes, key=codes.__getitem__)))


_MIGRATIONS: dict[str, Callable[[State], None]] = {
    "DecisionResults": _of_test,
    "KernelSelector": _of_selector,
    "HSICSelector": _of_screening,
    "HSICLasso": _of_lasso,
    "DriftDetector": _of_detector,
}
