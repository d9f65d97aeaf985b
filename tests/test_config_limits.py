"""The limits on how many contrasts and comparisons of risks a config may ask for."""

import pytest

from casecohort_lib import InputError, limits
from casecohort_lib.config.resolving import resolve


def settings(**keys):
    return resolve("main", {"time": "t", "status": "d", "formula": "x", **keys}, set(), None)


def contrasts(count):
    return {f"c{at}": [{"x": at + 1}, {"x": 0}] for at in range(count)}


def test_contrasts_are_counted_in_each_period():
    most = limits.CONTRASTS
    assert len(settings(contrasts=contrasts(most)).contrasts) == most
    with pytest.raises(InputError, match=f"'contrasts' asks for {most + 1:,} contrasts, and the"):
        settings(contrasts=contrasts(most + 1))
    with pytest.raises(InputError, match="in each of 2 periods"):
        settings(contrasts=contrasts(most // 2 + 1), periods={"cuts": [1], "terms": ["x"]})


def test_comparisons_are_counted_in_each_interval():
    pairs = limits.RISK_COMPARISONS // 2
    risk = {
        "profiles": {f"p{at}": {"x": at} for at in range(pairs + 1)},
        "compare": [[f"p{at + 1}", "p0"] for at in range(pairs)],
    }
    assert len(settings(risk=risk | {"intervals": [[0, 1], [0, 2]]}).risk.compare) == pairs
    with pytest.raises(InputError, match=r"'risk\.compare' asks for .* pairs in 3 intervals"):
        settings(risk=risk | {"intervals": [[0, 1], [0, 2], [0, 3]]})
