"""Results in words. Nothing here knows how they were computed."""
