"""Samplers by name."""

from typing import Any

from ._base import NullSampler, checked_copy
from ._permutation import Permutation
from ._rotation import Rotation
from ._shift import Shift
from ._wild import WildBootstrap

_NAMED = {
    "shift": Shift(),
    "rotation": Rotation(),
    "permutation": Permutation(),
    "vb1": WildBootstrap("vb1"),
    "vb2": WildBootstrap("vb2"),
}


def named_sampler(null: Any) -> NullSampler | None:
    """A checked copy of the sampler that ``null`` stands for, or None for "auto"."""
    if isinstance(null, str):
        if null.lower() == "auto":
            return None
        null = _NAMED.get(null.lower(), null)
    if not isinstance(null, NullSampler):
        raise (ValueError if isinstance(null, str) else TypeError)(
            f"null must be a NullSampler instance or one of 'auto', "
            f"{', '.join(map(repr, _NAMED))}; got {null!r}."
        )
    return checked_copy(null)
