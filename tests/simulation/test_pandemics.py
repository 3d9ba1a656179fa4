import pytest

from mortality.errors import InputError
from mortality.messages.advice import advising
from mortality.simulation.pandemics import pandemics_from_arguments


@pytest.mark.parametrize(
    ("interface", "advice"), [("python", "Add shocks=True."), ("shell", "Add --shocks.")]
)
def test_a_size_without_shocks_is_refused_in_the_callers_terms(interface, advice):
    with advising(interface), pytest.raises(InputError, match=advice):
        pandemics_from_arguments(False, None, 0.1)
