"""How a series depends on time: its autocorrelation, spectrum and exchangeability.

Numerical work on one series at a time belongs here, a model of its trend or season
included. ``_pipeline/preprocess.py`` is where such a model would be applied to a test.
"""
