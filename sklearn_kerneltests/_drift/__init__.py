"""Monitoring: new rows against one fitted reference, in batches or one by one.

The detector is MMD on feature maps that the reference fixes. The two samples come at
different times, so no Gram of both is built. In the order of a fit:

``reading``              reads a table, or a stream's rows, as the reference was read;
``rows``                 says what a row's date and its unit lead one to expect of it;
``features``             has the feature maps, each with ``fit`` and ``transform``;
``hypothesis``           has one map's baseline, and the p-value of a batch against it;
``reference``            lists the hypotheses, and joins their p-values;
``comparing``            takes later rows, in ``windows``, to the ``results``;
``detector``             is the estimator.

The monitor reads its rows in the same way, and gives no p-values:

``signals``              maps each row to bounded features with the mean 0;
``chart``                has their moving averages, and the limits for a run length;
``memory``               keeps the last rows, and finds where a change began;
``monitor``              is the estimator.
"""
