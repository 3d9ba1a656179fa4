"""The models of a run, by the names under which they are stored.

A combination is a weighted mean of other models, its members. A second name is one that the user gives to a model
in the options, so as to run it with other options too.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import Field

from mortality.errors import InputError, unknown
from mortality.estimates.estimator import LONG_TERM_OPTIONS
from mortality.model_api import registry
from mortality.model_api.base import Model
from mortality.model_api.combination import Combination
from mortality.model_api.loading import is_code_reference
from mortality.panel.population import Population
from mortality.settings import Settings


class Unavailable(Model):
    """Takes the place of a model whose code could not be loaded, so that it is stored as failed."""

    name = "unavailable"
    scope = "all"

    cause: str = Field(exclude=True)

    def obstacle(self, population: Population) -> str | None:
        raise ImportError(self.cause)


def chosen_models(settings: Settings, given: Mapping[str, Model] | None = None) -> dict[str, Model]:
    """The chosen models with their options, and the members of any combination among them.

    A second name in the options joins the default models and `all`; an explicit list of models must name it. Only
    the options can refer to code, since a deployment's parameters cannot set them. `given` are model objects.
    """
    given = given or {}
    known = registry.names()
    long_term = settings.model_dump(include={*LONG_TERM_OPTIONS}, exclude_none=True)
    options = {name: dict(each) for name, each in settings.options.items()}
    # For each name that a run can use, the model or the reference to code that it stands for.
    kinds = {name: name for name in (*known, *given)}
    for name, model_options in options.items():
        if name not in kinds and "model" not in model_options:
            raise unknown("model in the options", name, kinds)
        kinds[name] = str(model_options.pop("model", name))
        if not name.strip() or (name in known and kinds[name] != name) or name == "all":
            raise InputError(f"The name {name!r} cannot stand for {kinds[name]}; choose one of your own.")
        if name in given:
            raise InputError(
                f"{name} is given as a model, and has options too. Give it its options directly."
            )
        if not is_code_reference(kinds[name]):
            _build(
                kinds[name], long_term | model_options
            )  # checks the options of a model that is not run, too

    @cache
    def build(name: str) -> Model:
        if name not in kinds:
            raise unknown("model", name, kinds)
        return _build(given.get(name, kinds[name]), long_term | options.get(name, {}))

    names = [each for name in settings.models for each in (kinds if name == "all" else [name])]
    if settings.models == Settings().models:
        names += [name for name in options if name not in known]
    models = {name: build(name) for name in names}
    for name, model in list(models.items()):
        if isinstance(model, Combination):
            if model.member_options:
                raise InputError(f"In a run, {name} reuses its members' fits: give them their own options.")
            models |= model.member_models(build)
    return models


def _build(kind: str | Model, options: Mapping[str, Any]) -> Model:
    try:
        if isinstance(kind, str):
            kind = registry.build(
                registry.loaded_class(kind) if is_code_reference(kind) else registry.model_class(kind),
                options,
            )
        elif options:  # the run's long-term rate, for a model that is given as an object
            kind = registry.build(
                type(kind), {**options, **{name: getattr(kind, name) for name in kind.model_fields_set}}
            )
        return registry.checked_options(kind)
    except registry.LoadError as error:
        return Unavailable(cause=str(error))
