import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crashuq import InputError, units


@pytest.mark.parametrize(
    ("unit", "target", "expected"),
    [
        ("mm/ms^2", "g", 1000 / 9.80665),
        ("mm/ms/ms", "m/s²", 1000),
        ("m s^-2", "m/s**2", 1),
        ("m·s⁻²", "m/(s*s)", 1),
        ("mm/s2", "m/s^2", 1e-3),
        ("G'S", "g", 1),
        ("[kN]", "NWT", 1000),
        ("KN", "N", 1000),
        ("MM", "m", 1e-3),
        ("MSEC", "µs", 1000),
        ("kN*mm", "J", 1),
        ("N-m", "N.mm", 1000),
        ("N/mm²", "MPa", 1),
        ("t*mm/s^2", "N", 1),
        ("g*mm/ms^2", "N", 1),
        ("g", "kg", 1e-3),
        ("g*ms", "km/h", 9.80665e-3 * 3.6),
        ("MJ", "mJ", 1e9),
        ("ft*lbf", "Nm", 1.3558179483),
        ("deg/ms", "rad/s", 17.45329252),
        ("1/ms", "Hz", 1000),
        ("%", "-", 0.01),
        ("points", "points", 1),
    ],
)
def test_factors(unit, target, expected):
    assert units.factor(unit, target) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", [None, "", "m/", "/s", "m//s", "(m", "m)", "()", "10", "m21", "10^3 N", "°C", "m" * 500]
)
def test_other_text_is_only_a_label(text):
    assert not units.is_known(text)


@pytest.mark.parametrize(
    ("unit", "message"), [(None, "force has no known unit"), ("kp", "'kp' of force is unknown"), ("Nm", "cannot be")]
)
def test_refusals_name_the_value(unit, message):
    with pytest.raises(InputError, match=message):
        units.factor(unit, "N", what="force")


def test_a_claimed_unit_must_agree_with_a_known_one():
    assert units.stated(None, "mm") == units.stated("mm", None) == units.stated("Millimeter", "mm") == "mm"
    assert units.stated("mm/ms", "m/s") == "m/s"
    with pytest.raises(InputError, match="in 'm' already"):
        units.stated("m", "mm")


IN_SI = {"mm": "m", "ms": "s", "mm/ms": "m/s", "mm/ms^2": "m/s^2", "kN*ms": "N*s", "kg/mm/ms": "kg/m/s", "G'S": "m/s^2"}
IN_SI |= {"-": "1", "1/ms": "1/s", "[kN]": "N", "%": "1"}


def test_products_and_quotients_keep_their_size():
    for first, one in IN_SI.items():
        for second, other in IN_SI.items():
            a, b = units.factor(first, one), units.factor(second, other)
            assert units.factor(units.multiply(first, second), f"({one})*({other})") == pytest.approx(a * b)
            assert units.factor(units.divide(first, second), f"({one})/({other})") == pytest.approx(a / b)
    assert units.multiply("mm", None) is units.divide(None, "s") is None


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"()*/^-19 .m", "GPa^9", "um^9", "g", "s"]), max_size=30).map("".join))
def test_any_text_converts_or_is_refused(text):
    if units.is_known(text):
        assert units.factor(text, text.replace("*", "·") if "**" not in text else text) == pytest.approx(1)
    else:
        with pytest.raises(InputError):
            units.factor(text, "N")
