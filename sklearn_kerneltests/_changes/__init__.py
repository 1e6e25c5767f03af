"""Change points: whether a series changed, and when."""
