"""The addresses that alerts and artifacts give to people."""

from uuid import UUID

from pydantic import BaseModel

from mortality.store.folder import REPORT


class Links(BaseModel):
    """The addresses of Prefect's UI and of the results over HTTP, without a closing slash.

    `pages` is the path under `ui` at which the UI's pages lie, and may be empty.
    """

    ui: str
    pages: str
    results: str

    def flow_run(self, flow_run: UUID | str) -> str:
        return f"{self.ui}{self.pages}/runs/flow-run/{flow_run}"

    def deployment(self, deployment: UUID) -> str:
        return f"{self.ui}{self.pages}/deployments/deployment/{deployment}"

    def report(self, run: str | None = None) -> str:
        """The report of the run with this id, or else of whichever run is the latest when the link is followed."""
        return f"{self.results}/runs/{run}/{REPORT}" if run else f"{self.results}/{REPORT}"
