import pytest
from my_crashuq_plugin.rating import Utilisation

import crashuq
from crashuq.testing import checks_for

RATING = Utilisation(of="intrusion", limit=100, unit="mm")


@pytest.mark.parametrize("check", checks_for(RATING), ids=str)
def test_conformance(check):
    check()


def test_a_known_value():
    assert RATING.apply(crashuq.KeyResult([0.08], unit="m")).values == pytest.approx([0.8])
