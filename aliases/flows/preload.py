"""`dask worker --preload flows.preload`."""

import mortality_flows.preload  # noqa: F401
