"""What `mortality serve` was asked to keep running, as its flow runs learn it."""

import os
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from mortality.settings import Settings, load_settings
from mortality_flows.links import Links

_VARIABLE = "MORTALITY_SERVICE"


class Service(BaseModel):
    """`flags` are the settings given on the command line. `source` is the database to fetch, if any."""

    config: str | None
    flags: dict[str, Any]
    source: str | None
    secret_block: str | None
    keep: int | None = None
    links: Links | None = None

    def settings(self, **changes: Any) -> Settings:
        """The settings file is read afresh each time. A fetched database joins the data."""
        given = {name: value for name, value in changes.items() if value is not None}
        settings = load_settings(self.config, **self.flags | given)
        fetched = [str(self.download(settings))] if self.source else []
        return settings.model_copy(update={"data": [*settings.data, *fetched]})

    def download(self, settings: Settings) -> Path:
        return Path(settings.out, "downloads", f"{self.source}.zip")

    def hand_down(self) -> None:
        """By the environment, as a run parameter would let any caller of the API choose paths and cluster."""
        os.environ[_VARIABLE] = self.model_dump_json()

    @classmethod
    def inherited(cls) -> "Service":
        return cls.model_validate_json(os.environ[_VARIABLE])
