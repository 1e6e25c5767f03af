"""What the selectors share."""

from typing import Any

from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags

from .._estimators import KernelEstimator, check_columns, own_labels
from .._inputs import (
    Table,
    as_container,
    is_one_dimensional,
    library_of,
    select_columns,
)
from .._kernels import KernelChoice
from .._summaries import Record, columns_in_words

# For a summary's count of rows, where values may be missing.
_AT_MOST = " at most, since each column counts on those that it has"


class KernelSelector(SelectorMixin, KernelEstimator):
    """A selector that also cuts data frames of mixed columns."""

    _record_: dict[str, Any] | None

    _later_results = ["_record_"]

    def transform(self, X: Any) -> Any:
        """Keep the selected columns.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)

        Returns
        -------
        array, sparse matrix or data frame of shape (n_samples, n_selected)
        """
        X = as_container(X, "X")
        library = library_of(X)
        if not library or is_one_dimensional(X):
            return super().transform(X)
        # Cut the frame itself, since mixed columns have no common dtype.
        kept = self.get_support(indices=True).tolist()
        check_columns(self, X, reset=False)
        own = getattr(self, "_sklearn_output_config", {})
        output = own.get("transform", get_config()["transform_output"])
        return select_columns(X, library, kept, output)

    def _stored_record(self) -> Record:
        return Record(**self._record_) if self._record_ else Record(names=["X", "y"])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def selection_record(
    table: Table, y: Table, n_rows: int, omits: bool, warnings: list[str]
) -> Record:
    """What either selector notes. ``n_rows`` are those that y has."""
    return Record(
        names=["X", columns_in_words(y.columns, "y")],
        columns=own_labels(table.columns),
        rows_of=_AT_MOST if omits else "",
        n_rows=n_rows,
        n_incomplete=table.n_rows - n_rows,
        warnings=warnings,
    )


def refuse_precomputed(kernel: KernelChoice) -> None:
    if kernel.name == "precomputed":
        raise ValueError(
            "Each column needs a kernel of its own, so kernel='precomputed' cannot be "
            "used to select columns. Name a kernel, or pass a callable."
        )
