"""The flow for a user's own Prefect: `prefect deploy`, work pools, or a call from another flow."""

from pathlib import Path

from prefect import State, flow, get_run_logger, runtime

from mortality import __version__
from mortality.errors import InputError
from mortality.model_api.loading import is_code_reference
from mortality.settings import Settings, load_settings
from mortality_flows.flow_run import run_in_flow, without_traceback


@flow(name="mortality", version=__version__, persist_result=False)
def forecast(settings: Settings | None = None, config: str | None = None) -> State:
    """Fit, backtest and forecast, and store the results and a report. The result is the run's folder.

    A run that the gate holds is stored but not published, and ends in the state Held. `gate = false` turns that off.

    Args:
        settings: Any of the settings, by their names in a settings file. They go over those of `config`.
        config: The path of a settings file, where the flow runs.
    """
    return without_traceback(lambda: run_in_flow(_chosen(settings, config), "refresh"))


def _chosen(settings: Settings | None, config: str | None) -> Settings:
    given = settings.model_dump(exclude_unset=True) if settings else {}
    for name, options in given.get("options", {}).items():
        if is_code_reference(str(options.get("model", ""))):
            raise InputError(
                f"The options of {name} name code, which a flow's parameters may not. Use a settings file."
            )
    chosen = load_settings(config, **given)
    if runtime.deployment.id and not Path(chosen.out).is_absolute():
        get_run_logger().warning(
            "The results go to %s. If the worker's folder is temporary, set `out` to a full path.",
            Path(chosen.out).absolute(),
        )
    return chosen
