"""The delta kernel on measurements."""

from catalogue import ESTIMATORS, caught, each, fit, related


@each(ESTIMATORS)
def test_delta_on_measurements_warns_once(make):
    (record,) = caught(lambda: fit(make, *related(), kernel="delta", n_resamples=39))
    assert "class of its own" in str(record.message)
