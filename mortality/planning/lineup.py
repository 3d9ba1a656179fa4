"""The models of a run, by the names under which they are stored."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from mortality.errors import InputError, unknown
from mortality.estimates.estimator import LONG_TERM_OPTIONS
from mortality.model_api import registry
from mortality.model_api.base import Model
from mortality.model_api.combination import Combination
from mortality.model_api.loading import names_code
from mortality.panel.population import Population
from mortality.settings import Settings


class Unavailable(Model):
    """Stands in the results, as failed, for a model whose code could not be loaded."""

    name = "unavailable"
    scope = "all"

    cause: str = Field(exclude=True)

    def obstacle(self, population: Population) -> str | None:
        raise ImportError(self.cause)


def line_up(settings: Settings, given: Mapping[str, Model] | None = None) -> dict[str, Model]:
    """The chosen models with their options, and the members of any combination among them.

    A second name in the options joins the default models and `all`; an explicit list must name it. Only
    the options can name code, since a deployment's parameters cannot set them. `given` are models ready-made.
    """
    options = {name: dict(each) for name, each in settings.options.items()}
    known, assumed = registry.names(), settings.model_dump(include={*LONG_TERM_OPTIONS}, exclude_none=True)
    kinds = {name: name for name in (*known, *(given or ()))}
    for name, own in options.items():
        if name not in kinds and "model" not in own:
            raise unknown("model in the options", name, kinds)
        kinds[name] = str(own.pop("model", name))
        if not name.strip() or (name in known and kinds[name] != name) or name == "all":
            raise InputError(f"The name {name!r} cannot stand for {kinds[name]}; choose one of your own.")
        if name in (given or ()):
            raise InputError(
                f"{name} is given as a model, and has options too. Give it its options directly."
            )
        if not names_code(kinds[name]):
            _build(kinds[name], assumed | own)

    def build(name: str) -> Model:
        if name not in kinds:
            raise unknown("model", name, kinds)
        return _build((given or {}).get(name, kinds[name]), assumed | options.get(name, {}))

    names = [each for name in settings.models for each in (kinds if name == "all" else [name])]
    if settings.models == Settings().models:
        names += [name for name in options if name not in known]
    models = {name: build(name) for name in names}
    for name, combination in list(models.items()):
        if isinstance(combination, Combination):
            if combination.member_options:
                raise InputError(f"In a run, {name} reuses its members' fits: give them their own options.")
            for member in combination.members:
                models[member] = models.get(member) or build(member)
                if isinstance(models[member], Combination):
                    raise InputError(f"{member} is itself a combination, so it cannot be a member of {name}.")
    return models


def _build(kind: str | Model, options: Mapping[str, Any]) -> Model:
    try:
        if isinstance(kind, str):
            kind = registry.build(
                registry.loaded_class(kind) if names_code(kind) else registry.model_class(kind), options
            )
        elif options:  # the run's long-term rate, for a model that is given ready-made
            kind = registry.build(
                type(kind), {**options, **{name: getattr(kind, name) for name in kind.model_fields_set}}
            )
        return registry.checked_options(kind)
    except registry.LoadError as error:
        return Unavailable(cause=str(error))
