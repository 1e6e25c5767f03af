"""Warnings that say when a p-value cannot be trusted, or an effect could be missed."""

__all__ = [
    "KernelTestWarning",
    "LowPowerWarning",
    "NonStationarityWarning",
    "ResolutionWarning",
    "SerialDependenceWarning",
]


class KernelTestWarning(UserWarning):
    """Base class of every warning of this package.

    See Also
    --------
    sklearn_kerneltests.Summary : Repeats the warnings of a fit.

    References
    ----------
    :ref:`The guide <warning-remedies>` lists the causes and their remedies.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_kerneltests.exceptions import KernelTestWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", KernelTestWarning)
    """


class LowPowerWarning(KernelTestWarning):
    """A test, or one of its columns, pairs or windows, is inconclusive.

    It did not reject, although the effect that it sees is large and would be
    significant on independent rows; or its kernel is blind to some columns. The message
    names the ways out.

    See Also
    --------
    KernelTestWarning : The base class, to filter them all.

    References
    ----------
    :ref:`The guide <warning-remedies>` lists the causes and their remedies.

    Examples
    --------
    >>> from sklearn_kerneltests import exceptions
    >>> issubclass(exceptions.LowPowerWarning, exceptions.KernelTestWarning)
    True
    """


class NonStationarityWarning(KernelTestWarning):
    """The series drift, so no null distribution here is right for them.

    See Also
    --------
    KernelTestWarning : The base class, to filter them all.

    References
    ----------
    :ref:`The guide <warning-remedies>` lists the causes and their remedies.

    Examples
    --------
    >>> from sklearn_kerneltests import exceptions
    >>> issubclass(exceptions.NonStationarityWarning, exceptions.KernelTestWarning)
    True
    """


class SerialDependenceWarning(KernelTestWarning):
    """The rows depend on each other, or lie in time, in a way that the null misses.

    See Also
    --------
    KernelTestWarning : The base class, to filter them all.

    References
    ----------
    :ref:`The guide <warning-remedies>` lists the causes and their remedies.

    Examples
    --------
    >>> from sklearn_kerneltests import exceptions
    >>> issubclass(exceptions.SerialDependenceWarning, exceptions.KernelTestWarning)
    True
    """


class ResolutionWarning(KernelTestWarning):
    """There are too few draws, rows or units for the p-value to reach ``alpha``.

    See Also
    --------
    KernelTestWarning : The base class, to filter them all.

    References
    ----------
    :ref:`The guide <warning-remedies>` lists the causes and their remedies.

    Examples
    --------
    >>> from sklearn_kerneltests import exceptions
    >>> issubclass(exceptions.ResolutionWarning, exceptions.KernelTestWarning)
    True
    """
