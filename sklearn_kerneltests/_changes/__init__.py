"""Change points: whether a series changed, and when. From the top down:

=================  ==================================================================
``estimator.py``   The parameters and the results
``account.py``     What changed at each change point, in words and sizes
``doubts.py``      The warnings
``search.py``      The cutting of the series into stretches
``stretch.py``     The test of one stretch
``hypotheses.py``  Its hypotheses, and the series that test each
``cycles.py``      Seasons, beside the changes
``views.py``       A column's trend, its dynamics and its echoes
``step_fit.py``    The evidence for the likeliest cuts in one such series
``whittle.py``     The likelihood behind that evidence
``places.py``      The search for cuts
``timing.py``      The rows' times and units
=================  ==================================================================
"""
