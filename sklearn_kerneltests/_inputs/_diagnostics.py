"""Warnings for when a p-value cannot be trusted. Each fires once a call at most."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._kernels import Kernel, KernelChoice, build_kernel, resolve_bandwidth
from .._nulls import Law, NullSampler, Permutation
from .._runtime import Array, spans, warn
from .._statistics import drift_share, serial_dependence
from ..exceptions import (
    KernelTestWarning,
    NonStationarityWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)
from ._arrangement import run_starts
from ._sample import Sample

# A random walk has about 0.6.
_SOME_DRIFT, _CLEAR_DRIFT = 0.17, 0.35
_FEW_ROWS = 20
# Lag 1 is the likeliest, so it needs the least evidence.
_FIRST_Z, _SERIAL_Z, _SERIAL_SIZE = 3.7, 4.5, 0.1
# Along a sorted measurement, a smooth effect is nearly constant over so few rows.
_LOCAL_ROWS = 12
# With fewer draws, even a 5% rejection rests on the fitted tail alone.
_FEW_DRAWS = 19


class Diagnostics:
    """Looks at how a sample's variables depend on time, each variable once."""

    def __init__(self, sample: Sample, choices: Sequence[KernelChoice]) -> None:
        self._sample, self._choices = sample, choices
        self._kernels: dict[int, Kernel] = {}
        edges = np.cumsum([0, *(sample.sizes or [sample.n])])
        self._segments = _between(edges)
        self._drifts: dict[int, float] = {}
        self._serial: dict[tuple[int, int | None], Array] = {}
        self._drifting: dict[str, None] = {}
        self._dependent: dict[str, None] = {}
        self._sorted: str | None = None

    def check(self, members: Sequence[int], sampler: NullSampler) -> None:
        """Look at the variables of one test, the last of them first."""
        if isinstance(sampler, Permutation) and not self._check_serial(members):
            return
        # Classes in one run each are a design, not a drift.
        members = [i for i in members if not self._is_sorted_labels(i)]
        # One stationary series is enough for a test of independence to hold.
        needed, drifting = 1 if self._sample.sizes else 2, []
        for left, i in reversed(list(enumerate(members))):
            if self._drift(i) > _SOME_DRIFT:
                drifting.append(i)
            elif len(drifting) + left < needed:
                return
        if len(drifting) >= needed and max(map(self._drift, drifting)) > _CLEAR_DRIFT:
            self._drifting.update(self._names(drifting[::-1]))

    def warn(self) -> None:
        unique = {
            f"{v.name} (columns {list(v.columns[:5])})": None
            for v, choice in zip(self._sample.variables, self._choices)
            if choice.name == "delta" and v.codes(v.varies).max() + 1 == len(v)
        }
        if unique:
            warn(
                f"Every row of {_listed(unique)} is a class of its own, so the delta "
                "kernel sees no signal. Use the 'auto' kernel for measurements.",
                KernelTestWarning,
            )
        if self._drifting:
            warn(
                f"The rows of {_listed(self._drifting)} look non-stationary: they "
                "drift or trend, and the p-value may be far off. Test their "
                "differences (returns, not prices), or remove the trend first. If "
                "they are independent rows that were sorted, shuffle them.",
                NonStationarityWarning,
            )
        if self._dependent:
            remedy = "Use null='auto', with the rows in time order."
            if self._sorted:
                remedy = (
                    "null='auto' permutes when a variable is sorted, as "
                    f"{self._sorted} is. For a before-and-after design use MMDTest; "
                    "otherwise keep the rows in time order and difference any trend."
                )
            warn(
                f"The rows of {_listed(self._dependent)} are serially dependent, so "
                f"permuting them gives too small a p-value. {remedy}",
                SerialDependenceWarning,
            )

    def _kernel(self, i: int) -> Kernel:
        """The default kernel where possible, since the thresholds are for that."""
        if i not in self._kernels:
            choice, variable = self._choices[i], self._sample.variables[i]
            if choice.name == "delta":
                variable = replace(variable, is_label=np.ones_like(variable.is_label))
            if choice.name != "precomputed":
                choice = KernelChoice()
            bandwidth = resolve_bandwidth(choice, variable)
            self._kernels[i] = build_kernel(choice, variable, bandwidth, centred=True)
        return self._kernels[i]

    def _names(self, members: Sequence[int]) -> dict[str, None]:
        return dict.fromkeys(self._sample.variables[i].name for i in members)

    def _is_sorted_labels(self, i: int) -> bool:
        labels = self._sample.variables[i].is_label.all() and not self._sample.sizes
        return bool(labels) and self._sample.arrangements[i] == "sorted"

    def _drift(self, i: int) -> float:
        """The share of slow oscillations, less what a short memory would give."""
        if i not in self._drifts:
            self._drifts[i] = max(
                drift_share(self._kernel(i), s) - 7 / rows if rows >= _FEW_ROWS else 0
                for s in self._segments
                for rows in [s.stop - s.start]
            )
        return self._drifts[i]

    def _check_serial(self, members: Sequence[int]) -> bool:
        sample = self._sample
        arranged = [i for i in members if sample.arrangements[i] == "sorted"]
        if sample.sizes:
            found = [i for i in members if self._correlations(i, None).any()]
        elif arranged:
            by = min(
                arranged, key=lambda i: len(run_starts(sample.variables[i].values))
            )
            found = [i for i in members if i != by and self._correlations(i, by).any()]
            if found:
                self._sorted = sample.variables[by].name
        else:
            # Permutations miss the null's mean by the factor 1 + 2 sum(rho_x rho_y).
            found = [
                i
                for a, b in combinations(members, 2)
                if self._correlations(b, None).any()
                and self._correlations(a, None) @ self._correlations(b, None) > 0.02
                for i in (a, b)
            ]
        self._dependent.update(self._names(found))
        return bool(found)

    def _correlations(self, i: int, by: int | None) -> Array:
        """Clear autocorrelations of variable i that a sorted one cannot explain."""
        if (i, by) not in self._serial:
            segments, n = self._segments, self._sample.n
            if by is not None:
                starts = run_starts(self._sample.variables[by].values)
                segments = spans(n, _LOCAL_ROWS)
                if len(starts) * _LOCAL_ROWS / 2 <= n:
                    segments = _between(np.append(starts, n))
            rho, z = serial_dependence(self._kernel(i), segments)
            z[0] *= _SERIAL_Z / _FIRST_Z
            clear = (np.abs(z) > _SERIAL_Z) & (np.abs(rho) > _SERIAL_SIZE)
            self._serial[i, by] = rho * clear
        return self._serial[i, by]


def _between(edges: Array) -> list[slice]:
    return [slice(int(a), int(b)) for a, b in zip(edges[:-1], edges[1:])]


def _listed(names: dict[str, None]) -> str:
    shown = list(names)[:5]
    return " and ".join(shown) + (" and others" if len(names) > 5 else "")


def check_resolution(law: Law, multiplicity: float, alpha: float) -> None:
    """Warn if no value of the statistic could be significant."""
    draws, floor = len(law.draws), law.floor * multiplicity
    if getattr(law, "tail", True) is not None:
        if draws >= _FEW_DRAWS:
            return
    elif np.ptp(law.draws):
        # Few rows have few orders, so even many draws repeat the largest value.
        repeats = np.count_nonzero(law.draws >= law.draws.max() * (1 - 1e-9))
        if repeats > max(3, 0.05 * draws):
            floor = max(floor, multiplicity * repeats / draws)
    if floor > alpha:
        warn(
            f"The smallest p-value that {draws} draws of these rows resolve is "
            f"{min(floor, 1):.3g}, above alpha={alpha:g}. Raise n_resamples, use more "
            "rows, or give the sampler tail='exponential'.",
            ResolutionWarning,
        )


def check_time_order(sample: Sample, *, directed: bool) -> None:
    """Warn if a pandas index shows the rows to be out of order.

    ``directed`` says that the result changes when time is reversed.
    """
    indexes = [(t.name, t.index) for t in sample.tables if t.index is not None]
    for name, index in indexes:
        if type(index).__name__ not in (
            "DatetimeIndex",
            "PeriodIndex",
            "TimedeltaIndex",
        ):
            continue
        series = [index]
        if sample.order is not None:
            series = [
                index[p] for p in np.split(sample.order, np.cumsum(sample.sizes)[:-1])
            ]
        unsorted = [s for s in series if not s.is_monotonic_increasing]
        if not all(s.is_monotonic_decreasing for s in unsorted):
            cause = "not in time order, which hides their memory from the null"
        elif unsorted and directed:
            cause = "in reverse time order, newest first, which flips each lag's sign"
        else:
            continue
        message = f"By its index, the rows of {name} are {cause}. Use sort_index()."
        return warn(message, SerialDependenceWarning)
    if len(indexes) == 2:
        (_, left), (_, right) = indexes
        if not left.equals(right) and left.is_unique and left.isin(right).all():
            warn(
                "X and y have the same index in different orders, and rows are paired "
                "by position. Use y.loc[X.index] to pair them by label.",
                SerialDependenceWarning,
            )
