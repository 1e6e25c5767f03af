"""Test statistics, as centrings and products of Grams. None uses random_state."""
