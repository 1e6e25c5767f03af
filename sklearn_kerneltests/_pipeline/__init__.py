"""The one path from data to a p-value. ``run.py`` lists the steps in order."""
