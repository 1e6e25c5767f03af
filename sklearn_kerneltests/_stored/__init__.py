"""All that the package knows of older pickles.

``migrations`` brings a stored state up to date as it is loaded, so no other code asks
how old an object is. ``names`` keeps every name that a pickle may hold importable.
"""
