"""Warnings that say when a p-value cannot be trusted."""

__all__ = [
    "KernelTestWarning",
    "NonStationarityWarning",
    "ResolutionWarning",
    "SerialDependenceWarning",
]


class KernelTestWarning(UserWarning):
    """Base class of every warning of this package.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_kerneltests.exceptions import KernelTestWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", KernelTestWarning)
    """


class NonStationarityWarning(KernelTestWarning):
    """The series drift, so no null distribution here is right for them.

    Examples
    --------
    >>> from sklearn_kerneltests import exceptions
    >>> issubclass(exceptions.NonStationarityWarning, exceptions.KernelTestWarning)
    True
    """


class SerialDependenceWarning(KernelTestWarning):
    """The null ignores the rows' time order, or the rows are not in that order.

    Examples
    --------
    >>> from sklearn_kerneltests import exceptions
    >>> issubclass(exceptions.SerialDependenceWarning, exceptions.KernelTestWarning)
    True
    """


class ResolutionWarning(KernelTestWarning):
    """There are too few draws or rows for the p-value to reach ``alpha``.

    Examples
    --------
    >>> from sklearn_kerneltests import exceptions
    >>> issubclass(exceptions.ResolutionWarning, exceptions.KernelTestWarning)
    True
    """
