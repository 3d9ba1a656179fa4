"""Advice on an option can be pasted into the interface that it is written for."""

import shlex

import pytest
import typer

import mortality as mt
from mortality.messages.advice import advising, option, read_option
from mortality.settings import load_settings
from mortality_flows.cli import app
from mortality_flows.cli.flags import as_settings


def parsed(flags):
    context = typer.main.get_command(app).commands["run"].make_context("run", shlex.split(flags))
    given = {name: list(each) if isinstance(each, tuple) else each for name, each in context.params.items()}
    return load_settings(
        **as_settings({name: each for name, each in given.items() if each not in (False, None)})
    )


@pytest.mark.parametrize(
    "given",
    [
        {"pool": "all"},
        {"shock_years": []},
        {"origins": [1999, 2009], "fresh": True},
        {"references": {"A B": "C"}},
    ],
)
def test_a_setting_means_the_same_as_a_keyword_and_as_a_flag(given):
    with advising("shell"):
        flags = option(**given)
    assert parsed(flags) == eval(f"load_settings({option(**given)})") == load_settings(**given)


def test_read_options_are_advised_for_read_for_run_and_for_the_shell():
    given = {
        "columns": {"sex": "Kön"},
        "labels": {"sex": {"1": "male", "it's 2": "female"}},
        "country": "My fund",
        "where": {"cause": ["All"]},
    }
    assert eval(f"dict({read_option(**given)})") == given
    with advising("settings"):
        assert eval(f"dict({read_option(**given)})") == {"read": given}
    with advising("shell"), advising("settings"):
        assert parsed(read_option(**given)) == load_settings(read=given)


def test_python_is_advised_no_flag(world):
    with pytest.raises(mt.InputError, match=r"Give shock_years=\[\] to fit them"):
        mt.run(world, shock_years=range(1980, 2010))
