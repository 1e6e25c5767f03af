"""Gram matrices: dense, streamed, sorted or factored, which give the same numbers, and
as Nystroem features, which come near them.

Statistics use ``Gram`` and the functions below, and never learn the form.
"""

from ._alignments import NormalisedGrams
from ._base import Gram
from ._blocks import block_sums
from ._choose import (
    features_of,
    forced_form,
    gram_from_features,
    make_gram,
    require_room,
)
from ._columns import ColumnGrams, factor_loosely
from ._contractions import contractions
from ._cosines import cosine_basis, cosine_transform, cosine_transform_by
from ._cost import seconds_for_product, sums_by_sorting
from ._lagged import lagged_products
from ._landmarks import choose_landmarks, limit_products
from ._leading import leading_features
from ._pairs import inner, is_quick, reordered_inner, squared_norm
from ._picked import pick, with_empty_rows
from ._pivots import pivots_and_inverse
from ._rough import ranked_shifts
from ._shifts import shifted_inner
from ._spaced import spaced_inner

__all__ = [
    "ColumnGrams",
    "Gram",
    "NormalisedGrams",
    "block_sums",
    "choose_landmarks",
    "contractions",
    "cosine_basis",
    "cosine_transform",
    "cosine_transform_by",
    "factor_loosely",
    "features_of",
    "forced_form",
    "gram_from_features",
    "inner",
    "is_quick",
    "lagged_products",
    "leading_features",
    "limit_products",
    "make_gram",
    "pick",
    "pivots_and_inverse",
    "ranked_shifts",
    "reordered_inner",
    "require_room",
    "seconds_for_product",
    "shifted_inner",
    "spaced_inner",
    "squared_norm",
    "sums_by_sorting",
    "with_empty_rows",
]
