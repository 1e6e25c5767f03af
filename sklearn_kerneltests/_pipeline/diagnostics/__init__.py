"""Warnings for when a p-value cannot be trusted, one subject to a file.

A check takes a ``FinishedTest`` and returns a warning or None. ``diagnose`` runs them.
"""
