"""A service that fetches its data, from a stand-in for the site."""

import pytest

from tests.flows.processes import Api, mortality
from tests.reading.test_fetch import EXPOSURES, PASSWORD, start_site, warnings_of  # noqa: F401


@pytest.mark.slow
def test_a_refresh_logs_and_stores_a_failed_download_and_is_otherwise_unchanged(start_site, tmp_path):  # noqa: F811
    site = start_site()
    env = {"MORTALITY_HMD_URL": site.url, "HMD_USERNAME": "someone@example.org", "HMD_PASSWORD": PASSWORD}
    settings = (
        "--fetch=hmd",
        "--countries=SWE",
        "--pool=GBR_NP,SWE",
        "--models=naive",
        "--origins=none",
        "--workers=1",
    )
    service = "--out", tmp_path, "--cron=0 3 29 2 *", "--port=0", "--dashboard-port=0"
    with mortality("serve", *settings, *service, "--no-gate", **env) as started:
        started.says("Serving")
        api = Api(started.says(r"Prefect API: (\S+)")[1])

        def refresh():
            return api.ended(api.trigger("refresh"))["state_name"]

        assert [refresh(), refresh()] == ["Completed", "Unchanged"], started.output
        assert site.statuses[-6:] == [304] * 6
        del site.files[EXPOSURES]
        assert refresh() == "Completed", started.output
        assert warnings_of(tmp_path) == [["fetch_failed", "SWE"]]
        run = api.ended(api.trigger("refresh"))
        assert run["state_name"] == "Unchanged"
        of_run = {"flow_run_id": {"any_": [run["id"]]}, "level": {"ge_": 30}}
        (warning,) = started.until(lambda: api("POST", "/logs/filter", logs=of_run), "the warning", every=1)
        assert "[fetch_failed] SWE" in warning["message"]
