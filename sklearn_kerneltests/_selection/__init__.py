"""Feature selection: each column against one target, alone and in pairs."""
