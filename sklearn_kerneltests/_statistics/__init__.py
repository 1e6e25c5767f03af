"""Test statistics, as centrings and products of Grams. Nothing here is random."""
