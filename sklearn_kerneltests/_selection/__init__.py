"""Feature selection: each column against one target."""
