import pytest

import mortality as mt


@pytest.fixture(scope="session")
def fund_run(run_here):
    """The folder of a run of two countries, and a fund that follows the first."""
    world = mt.simulated_world(2, ages=(45, 99), years=(1980, 2019), ragged=False, fund=5000)
    return run_here(
        world, models="relational", references={"FUND": "AVE"}, origins=[1999, 2009, 2014], paths=2000
    ).folder


@pytest.fixture(scope="session")
def results(fund_run):
    return mt.open_results(fund_run).load()
