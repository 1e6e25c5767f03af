"""The public tests. Each states its hypotheses and stores its results."""
