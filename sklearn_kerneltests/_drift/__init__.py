"""Monitoring: batches of new rows against one fitted reference.

The two samples come at different times and no Gram of both is built, so this is off the
pipeline. It shares the readers, kernels, spectra and rotation null.
"""
