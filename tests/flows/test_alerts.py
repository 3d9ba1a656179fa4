"""The URLs of `--notify`. test_left_alone.py has the alerts themselves."""

from datetime import timedelta

import pytest
from apprise import Apprise

from mortality.errors import InputError
from mortality_flows.alerts import apprise_urls, longest_interval
from tests.flows.webhook import TOKEN, webhook


@pytest.mark.parametrize(
    "path", ["/hook", "/hook/", "/a/b%20c", "/hook?token=a%2Bb%2F%3D&format=x", "/hook?Key=Value&empty="]
)
def test_a_plain_url_is_a_json_webhook_at_that_very_address(path):
    with webhook() as hook:
        (url,) = apprise_urls([hook.origin + path])
        assert Apprise(url.get_secret_value()).notify("the body", "the title")
    assert hook.paths == [path] and hook.alert("the title", "the body")


@pytest.mark.parametrize(
    "url", ["https://hooks.slack.com/services/T0000/B0000/XXXXXXXX", "mailtos://me:secret@example.org"]
)
def test_a_url_that_apprise_knows_is_left_alone(url):
    assert [each.get_secret_value() for each in apprise_urls([url])] == [url]


@pytest.mark.parametrize("url", [TOKEN, f"pigeon://{TOKEN}", f"http://host:{TOKEN}/", f"http:///{TOKEN}", ""])
def test_a_bad_url_is_refused_without_being_shown(url, caplog):
    with caplog.at_level("DEBUG"), pytest.raises(InputError, match="URL number 2") as refusal:
        apprise_urls(["http://127.0.0.1:9/good", url])
    assert TOKEN not in str(refusal.value) + caplog.text and refusal.value.__context__ is None


@pytest.mark.parametrize(("cron", "days"), [("0 3 * * 1", 7), ("0 3 * * 1-5", 3), ("@monthly", 31)])
def test_a_refresh_is_awaited_for_the_longest_gap_in_its_schedule(cron, days):
    assert longest_interval(cron) == timedelta(days=days)
