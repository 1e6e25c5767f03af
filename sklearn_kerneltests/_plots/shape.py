"""The shape of a dependence."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from .._report.record import PairShape
from .._report.words import name_in_words
from .._utils.arrays import Array
from .base import LITERAL, axes, fitted_test, point_to_warnings, set_title, short


@dataclass(kw_only=True, eq=False, repr=False)
class ShapeDisplay:
    """Where the ranks of two columns meet more often than chance, and where less.

    Red is more often, and blue less. A red diagonal is a link that rises or falls, and
    a red cup one that is U-shaped. The map is smoothed, and shows the rows that decided
    the test: the values or their innovations, at the best lag.

    Parameters
    ----------
    frequencies : array-like of shape (n_cells, n_cells)
        As multiples of chance, with a row for each equal part of the ranks of x.
    names : pair of str
        Those of x and y.
    title : str

    Attributes
    ----------
    image_ : matplotlib AxesImage
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    HSICTest : Whether X and y are independent.
    DependenceGraph : Which pairs of columns are related.
    HSICSelector : Every column that depends on y, with p-values.

    References
    ----------
    :ref:`Methods <rank-kernel>` says how the shape is read.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import HSICTest, ShapeDisplay
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300, 1))
    >>> ShapeDisplay.from_estimator(HSICTest().fit(x, x**2 + noise)).title
    'y is U-shaped in X'
    """

    frequencies: Any
    names: Sequence[str]
    title: str

    @classmethod
    def from_estimator(
        cls, estimator: Any, ax: Any = None, *, of: Any = None
    ) -> "ShapeDisplay":
        """Plot a link between two single columns of numbers.

        Parameters
        ----------
        estimator : fitted estimator, or a pipeline that ends in one
            An :class:`HSICTest`, a :class:`LagHSICTest`, a :class:`DependenceGraph` or
            an :class:`HSICSelector`.
        ax : matplotlib Axes, default=None
        of : str, int or tuple of those, default=None
            The name of a screened column, or an edge of a graph; for unnamed columns,
            their positions. None is the strongest link. The 100 strongest are kept.

        Returns
        -------
        ShapeDisplay
        """
        test = fitted_test(estimator, "_record_", "a test of dependence or a selector")
        record = vars(test)["_record_"]
        wanted = () if of is None else of if isinstance(of, tuple | list) else (of,)
        for shape in starmap(PairShape, record.get("shapes", ())):
            if shape.counts and {*map(name_in_words, wanted)} <= {shape.x, shape.y}:
                break
        else:
            raise ValueError(
                f"This {type(test).__name__} has no such shape. A graph or a screening "
                "keeps those of its strongest links. For any two single columns of "
                "numbers, fit HSICTest on them."
            )
        display = cls(
            frequencies=_frequencies(np.array(shape.counts)),
            names=(shape.x, shape.y),
            title=shape.sentence() or "No plain shape is clear",
        ).plot(ax)
        point_to_warnings(display.ax_, record["warnings"])
        return display

    def plot(self, ax: Any = None) -> "ShapeDisplay":
        """Draw the map, with a colour bar.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax = axes(ax, (5.2, 4.2))
        # The scale is fixed, so that chance alone stays pale.
        self.image_ = ax.imshow(
            np.transpose(self.frequencies),
            cmap="RdBu_r",
            clim=(0, 2),
            origin="lower",
            extent=(0, 100, 0, 100),
            interpolation="bilinear",
        )
        ax.figure.colorbar(self.image_, label="times as often as chance", extend="max")
        ax.set_xlabel(f"percentile of {short(self.names[0])}", **LITERAL)
        ax.set_ylabel(f"percentile of {short(self.names[1])}", **LITERAL)
        set_title(ax, self.title)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _frequencies(counts: Array) -> Array:
    """As multiples of chance, smoothed until that leaves a standard error of about 0.2.

    Tied rows were counted in one cell, which stands for all the ranks that they have.
    """
    n, x, y = counts.sum(), counts.sum(axis=1), counts.sum(axis=0)
    middles = (np.arange(len(x)) + 0.5) / len(x) * n
    rows, columns = (side.cumsum().searchsorted(middles) for side in (x, y))
    ratios = (counts * n / np.outer(x, y).clip(1))[rows][:, columns]
    return np.asarray(gaussian_filter(ratios, max((800 / n) ** 0.5, 0.8)))
