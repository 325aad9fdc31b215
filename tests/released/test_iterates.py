"""A seed gives the iterates that it gave in the release."""

from numpy.testing import assert_allclose

from tests.released import cases
from tests.released.release import FIRST, pinned


def test_the_seeded_iterates_of_rd_and_sgdas_are_the_same_to_rounding():
    iterates = pinned(FIRST, "iterates")
    assert {name.split("-")[1] for name in iterates} == set(cases.SAMPLERS)
    for name, expected in iterates.items():
        assert_allclose(cases.iterates(name), expected, rtol=0, atol=1e-9, err_msg=name)
