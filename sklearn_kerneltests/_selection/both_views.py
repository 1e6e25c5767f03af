"""A block of columns in the two views: its values, and its innovations."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._data.variable import Variable
from .._estimators.summaries import taken_out_in_words
from .._pipeline.prewhiten import TakenOutOf, named_columns
from .._pipeline.specification import Specification
from .._pipeline.strands import Strand
from .._pipeline.views import Examiner, Nature, views_of
from .base import Inputs
from .results import ColumnResults
from .screen import Screen

#: Tests columns that are on a screen's rows.
Tester = Callable[[Variable, Screen], ColumnResults]


class BothViews:
    """The screens of one strand. Each column takes the views that it calls for."""

    def __init__(
        self,
        inputs: Inputs,
        specification: Specification,
        strand: Strand,
        y: Variable,
        given: Variable | None,
    ) -> None:
        self.strand, (self._kernel, of_y) = strand, specification.kernels
        self._is_automatic = specification.prewhiten == "auto"
        y, given = strand.of(y), given and strand.of_given(given)
        self.values = Screen(inputs, specification, strand, y, given)
        self.innovations: Screen | None = None
        #: What prewhitening took out of y and of the given columns.
        self.taken_out: TakenOutOf = []
        if not specification.prewhiten:
            return
        self._examiner = Examiner(strand.layout, given, is_automatic=self._is_automatic)
        self._partners = [y.without_gaps()]
        (y, _, found), natures = self._examiner.examine(y, of_y)
        self._nature, self.taken_out = Nature.of_all(natures), named_columns(y, found)
        if given is not None:
            given, of_given = self._examiner.given
            self.taken_out = [*self.taken_out, *of_given]
        elif not self._nature.is_changed:
            self.innovations = self.values
            return
        try:
            self.innovations = Screen(inputs, specification, strand, y, given)
        except ValueError:  # Gaps or lags can leave too few rows that have a past.
            if not self._is_automatic:
                raise

    def test(self, block: Variable, tester: Tester) -> ColumnResults:
        """``block`` has all the rows, with NaN in its gaps."""
        block, screen = self.strand.of(block), self.innovations
        if screen is None:
            return tester(self.values.on_rows(block), self.values)
        # Only at y's time does a column lose its mean in the given ones. At a lag, that
        # would allow for their past.
        examine = partial(
            self._examiner.examine,
            block,
            self._kernel,
            self._partners,
            may_be_empty=True,
        )
        (columns, _, found), natures = examine(less_means=not screen.lags[-1])
        at_once = None
        if screen.n_copies > 1 and not screen.lags[0]:
            at_once = examine().prewhitened.variable
        if not self._is_automatic:
            results = tester(screen.on_rows(columns, at_once), screen)
        else:
            results = tester(self.values.on_rows(block), self.values)
            views = [views_of([x, self._nature], self.strand.layout) for x in natures]
            if own := [j for j, each in enumerate(views) if each.innovations]:
                at_once = at_once and at_once.select(own, block.name)
                part = screen.on_rows(columns.select(own, block.name), at_once)
                is_admitted = np.array([views[j].values for j in own])
                results.join(np.array(own), tester(part, screen), is_admitted)
                results.views = {views[j] for j in own}
        results.taken_out = list(map(taken_out_in_words, found))
        return results
