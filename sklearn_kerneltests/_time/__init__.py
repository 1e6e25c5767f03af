"""How a series depends on time.

There is one model, the regression on trends, harmonics and the past in
``least_squares``; ``clock`` says where the rows lie in time. It is put to two uses.

- Prewhitening: ``autoregression`` fits a series' mean and spread, and ``innovations``
  deals with logarithms, ties and closed rows around that.
- Comparing samples at like points of the calendar: ``seasons``.

The other modules fit no model of the mean. ``persistence`` looks at periodograms
and autocorrelations, and ``spectrum`` fits the power near frequency 0 for the rotation
null.
"""
