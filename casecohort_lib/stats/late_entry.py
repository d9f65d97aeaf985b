"""Whether cases were made to enter just before their event, as no real follow-up would have it."""

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats

_SHORT = 0.05  # of the usual follow-up: no offset is longer
_INSTANT = 2e-4  # of the usual follow-up: under a day in ten years
_SAME = 0.05  # offsets that differ by this share are one offset, rounded
_OF_CASES = 0.25
_NEAR = 5  # times the offset
_NEIGHBOURS = 0.2


def sudden_cases(spans: Floats, exits: Floats, late: Bools, usual: float) -> int:
    """How many cases enter a set moment before their event; 0 unless that is a pattern.

    The offset may be a fixed time, a fixed share of the time, or just minute. Real events soon
    after entry, as after surgery, tail off; an offset has next to no neighbours.

    Args:
        spans: each case's time at risk.
        exits: each case's time of event.
        late: whether the case enters after the first person does.
        usual: the median time at risk of the non-cases.
    """
    short = late & (spans < _SHORT * usual)
    if short.sum() < _OF_CASES * len(spans):
        return 0
    shares = spans / np.maximum(np.abs(exits), spans)
    candidates = [
        short & np.isclose(spans, np.median(spans[short]), rtol=_SAME, atol=0),
        short & np.isclose(shares, np.median(shares[short]), rtol=_SAME / 10, atol=0),
        short & (spans < _INSTANT * usual),
    ]
    sudden = max(candidates, key=np.count_nonzero)
    if sudden.sum() < _OF_CASES * len(spans):
        return 0
    neighbours = ~sudden & (spans <= _NEAR * spans[sudden].max())
    return int(sudden.sum()) if neighbours.sum() < _NEIGHBOURS * sudden.sum() else 0
