"""HSIC of each column with one target, in batches."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._grams import ColumnGrams, Gram, factor_loosely, make_gram
from .._inputs import (
    Diagnostics,
    Sample,
    Table,
    arrangement,
    check_resolution,
    check_time_order,
    maybe_arranged,
    read_target,
)
from .._kernels import (
    Kernel,
    KernelChoice,
    Variable,
    build_kernel,
    resolve_bandwidth,
    single_column,
)
from .._nulls import NullSampler, Permutation, Run, SampledLaw, Shift, named_sampler
from .._runtime import Array, execution, map_batches, spans
from .._statistics import ColumnIndependence, Independence, hsic_estimate
from ._common import KernelEstimator, automatic_sampler, read_table

_BATCH_VALUES = 2**14
_BATCHES_A_TASK = 8
# The columns most likely to be false alarms are those with the smallest p-values.
_DIAGNOSED = 8


def screen_columns(
    selector: KernelEstimator, X: Any, y: Any, level: Callable[[int], float | None]
) -> tuple[Array, Array]:
    """Each column's normalised HSIC with y and its p-value.

    ``level`` gives, for a number of columns, the p-value that must be within reach.
    """
    choice, y_choice = selector._choice(), selector._target_choice()
    if choice.name == "precomputed":
        raise ValueError(
            "Each column needs a kernel of its own, so kernel='precomputed' cannot be "
            "used for screening. Name a kernel, or pass a callable."
        )
    sampler = named_sampler(selector.null)
    if sampler is not None and isinstance(selector.null, str):
        sampler.tail = "exponential"
    run = Run.of(selector.n_resamples, selector.random_state)
    with execution(selector.n_jobs, selector.verbose):
        table = read_table(selector, X, reset=True)
        target, y_table = read_target(
            y, table, type(selector).__name__, selector.kernel_y
        )
        screen = _Screen(choice, sampler, run, target, y_choice)
        return screen.results(table, y_table, level(table.n_columns))


class _Screen:
    """The target's side of the work, which is done once and shared by all batches."""

    def __init__(
        self,
        choice: KernelChoice,
        sampler: NullSampler | None,
        run: Run,
        target: Variable,
        target_choice: KernelChoice,
    ) -> None:
        self.choice, self.sampler, self.run = choice, sampler, run
        self.target, self.target_choice = target, target_choice
        kernel = _kernel(target_choice, target)
        loose = factor_loosely(kernel)
        self._can_batch = loose is not None
        self._gram = (loose or make_gram(kernel)).centre()
        self._target_norm = _norm(self._gram)
        self._target_arrangement = arrangement(target)

    def results(
        self, table: Table, y_table: Table, level: float | None
    ) -> tuple[Array, Array]:
        width = _BATCHES_A_TASK * _width(table.n_rows)
        parts = _Parts(table, spans(table.n_columns, width))
        results = map_batches(
            _screen_part, parts, self, label="columns", prefer="processes"
        )
        scores, pvalues = np.hstack(list(results))
        self._diagnose(
            table, y_table, np.argsort(pvalues, kind="stable")[:_DIAGNOSED], level
        )
        return scores, pvalues

    def _sampler(self, column: Variable, look: bool = True) -> NullSampler:
        if self.sampler is not None:
            return self.sampler
        own = arrangement(column) if look else None
        return automatic_sampler([self._target_arrangement, own])

    def batch(self, variable: Variable) -> Array:
        results = np.tile([[0.0], [1.0]], len(variable.columns))
        if not self._target_norm:
            return results
        together: dict[type, list] = {}
        alone, suspects = [], maybe_arranged(variable.values)
        for j in np.flatnonzero(variable.varies).tolist():
            column = variable.select([j], f"column {variable.columns[j]!r}")
            sampler, kernel = (
                self._sampler(column, suspects[j]),
                _kernel(self.choice, column),
            )
            points = single_column(kernel) if self._can_batch else None
            if points is not None and type(sampler) in (Shift, Permutation):
                together.setdefault(type(sampler), []).append(
                    (j, sampler, kernel, points)
                )
            else:
                alone.append((j, sampler, kernel))
        for group in together.values():
            positions, samplers, _, columns = zip(*group)
            grams = ColumnGrams(np.array(columns))
            results[:, positions] = self._together(grams, samplers[0])
            alone += [own[:3] for own, done in zip(group, grams.complete) if not done]
        for j, sampler, kernel in alone:
            results[:, j] = self._alone(kernel, sampler)
        return results

    def _together(self, grams: ColumnGrams, sampler: NullSampler) -> Array:
        statistic = ColumnIndependence(grams, self._gram)
        observed, draws = sampler._sample(statistic, self.run)
        noises = grams.precision * draws.max(axis=0)
        pvalues = [
            SampledLaw(own, sampler.tail, skewness, noise=noise).pvalue(value).value
            for value, own, skewness, noise in zip(
                observed, draws.T, statistic._skewness, noises
            )
        ]
        norms = np.where(grams.norms > 0, grams.norms, np.inf) * self._target_norm
        return np.array([(observed * grams.n / norms).clip(0, 1), pvalues])

    def _alone(self, kernel: Kernel, sampler: NullSampler) -> tuple[float, float]:
        gram = make_gram(kernel, many_passes=sampler._many_passes).centre()
        evidence = sampler._evidence(Independence(gram, self._gram), self.run)
        norms = _norm(gram) * self._target_norm
        score = evidence.statistic * gram.n / norms if norms else 0
        return min(max(score, 0), 1), evidence.pvalue.value

    def _diagnose(
        self, table: Table, y_table: Table, top: Array, level: float | None
    ) -> None:
        best = table.take(top.tolist()).read()
        columns = [
            best.select([j], f"column {c!r}") for j, c in enumerate(best.columns)
        ]
        sample = Sample([*columns, self.target], [], [table, y_table], has_y=True)
        check_time_order(sample, directed=False)
        choices = [self.choice] * len(columns) + [self.target_choice]
        diagnostics = Diagnostics(sample, choices)
        for j, column in enumerate(columns):
            diagnostics.check((j, len(columns)), self._sampler(column))
        diagnostics.warn()
        sampler = self._sampler(columns[0])
        if (
            level
            and (sampler.tail is None or sample.n < 20)
            and columns[0].varies.any()
        ):
            gram = make_gram(_kernel(self.choice, columns[0])).centre()
            law = sampler._evidence(Independence(gram, self._gram), self.run).law
            check_resolution(law, 1, level)


class _Parts(Sequence):
    """The tasks' columns, cut from the table only as each task is sent off."""

    def __init__(self, table: Table, slices: list[slice]) -> None:
        self._table, self._slices = table, slices

    def __len__(self) -> int:
        return len(self._slices)

    def __getitem__(self, position: Any) -> Any:
        return self._table.take(self._slices[position])


def _kernel(choice: KernelChoice, variable: Variable) -> Kernel:
    bandwidth = resolve_bandwidth(choice, variable)
    return build_kernel(choice, variable, bandwidth, centred=True)


def _norm(gram: Gram) -> float:
    return gram.n * hsic_estimate(gram, gram, unbiased=False, normalize=False) ** 0.5


def _width(n_rows: int) -> int:
    return min(max(_BATCH_VALUES // n_rows, 1), 64)


def _screen_part(table: Table, screen: _Screen) -> Array:
    batches = [table.take(s) for s in spans(table.n_columns, _width(table.n_rows))]
    return np.hstack([screen.batch(batch.read()) for batch in batches])
