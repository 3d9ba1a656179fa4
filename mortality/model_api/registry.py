"""Every model by name. A model's module is imported only when the model is asked for."""

from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, TypeVar

from mortality.errors import InputError, unknown, validation_message
from mortality.model_api.loading import load

if TYPE_CHECKING:
    from mortality.model_api.base import Model

Class = TypeVar("Class", bound="type[Model]")

ENTRY_POINTS = "mortality.models"

REGISTRY = {
    "naive": "mortality.models.naive:Naive",
    "lc_svd": "mortality.models.lc_svd:LeeCarterSVD",
    "lc_poisson": "mortality.models.apc.family:LeeCarterPoisson",
    "lc_gaussian": "mortality.models.apc.family:LeeCarterGaussian",
    "lc_backprop": "mortality.models.networks.backprop:LeeCarterBackprop",
    "lc_tppca": "mortality.models.lc_tppca:LeeCarterTPPCA",
    "lc_rotated": "mortality.models.lc_rotated:LeeCarterRotated",
    "fdm": "mortality.models.functional.model:FDM",
    "product_ratio": "mortality.models.functional.product_ratio:ProductRatio",
    "kpca": "mortality.models.kpca:KernelPCA",
    "autoencoder": "mortality.models.autoencoder.model:Autoencoder",
    "apc": "mortality.models.apc.family:APC",
    "rh": "mortality.models.apc.family:RenshawHaberman",
    "cbd": "mortality.models.apc.family:CBD",
    "m7": "mortality.models.apc.family:M7",
    "plat": "mortality.models.apc.family:Plat",
    "apci": "mortality.models.apci:APCI",
    "li_lee": "mortality.models.li_lee.model:LiLee",
    "acf": "mortality.models.acf:ACF",
    "acf_region": "mortality.models.acf:ACFRegion",
    "acf_tppca": "mortality.models.acf:ACFTPPCA",
    "acf_backprop": "mortality.models.networks.backprop:ACFBackprop",
    "cae": "mortality.models.cae:CAE",
    "cae_tppca": "mortality.models.cae:CAETPPCA",
    "cae_backprop": "mortality.models.networks.backprop:CAEBackprop",
    "deep1": "mortality.models.networks.deep:Deep1",
    "deep2": "mortality.models.networks.deep:Deep2",
    "deep3": "mortality.models.networks.deep:Deep3",
    "deep4": "mortality.models.networks.deep:Deep4",
    "deep5": "mortality.models.networks.deep:Deep5",
    "deep6": "mortality.models.networks.deep:Deep6",
    "forest": "mortality.models.forest:Forest",
    "credibility": "mortality.models.credibility.model:Credibility",
    "blend": "mortality.models.blend:Blend",
    "relational": "mortality.models.relational:Relational",
}

DEFAULT_MODELS = (
    "naive",
    "lc_svd",
    "lc_poisson",
    "acf",
    "acf_region",
    "cae",
    "kpca",
    "deep6",
    "credibility",
    "blend",
)

_registered: "dict[str, type[Model]]" = {}


class LoadError(InputError):
    """A model's code could not be imported, or is no model."""


def register(cls: Class, /) -> Class:
    """Make your own model known by its name in this process, for `model`, `run` and `blend`.

    A later class replaces an earlier one of the same name, as when a notebook's cell is run again.

    Parameters
    ----------
    cls : type
        A subclass of `mortality.models.PopulationModel` or `mortality.models.Model`, with a `name`.

    Returns
    -------
    type
        The class itself, so that `register` can serve as a decorator.

    Raises
    ------
    InputError
        If the class is not a model, or has the name of a built-in model.

    Examples
    --------
    >>> import numpy as np
    >>> import mortality as mt
    >>> from mortality.models import Estimate, PopulationModel, Projection
    >>> @mt.register
    ... class Constant(PopulationModel):
    ...     name = "constant"
    ...     def estimate_one(self, population, seed):
    ...         last = population.log_rate[:, -1:]
    ...         return Estimate(population.log_rate, {}, lambda horizon: Projection(np.tile(last, horizon)))
    >>> mt.model("constant").name
    'constant'
    """
    _registered[checked_class(cls).name] = cls
    return cls


def names() -> list[str]:
    """The names of the built-in models, then those that installed packages offer, then the registered ones."""
    return list(dict.fromkeys([*REGISTRY, *sorted(entry_points(group=ENTRY_POINTS).names), *_registered]))


def model_class(name: str) -> "type[Model]":
    if name in REGISTRY:
        module, _, attribute = REGISTRY[name].partition(":")
        return getattr(import_module(module), attribute)
    if name in _registered:
        return _registered[name]
    offered = sorted({entry.value for entry in entry_points(group=ENTRY_POINTS, name=name)})
    if len(offered) > 1:
        raise LoadError(f"Several packages offer a model named {name}: {', '.join(offered)}.")
    if not offered:
        raise unknown("model", name, names())
    return loaded_class(offered[0])


def loaded_class(reference: str) -> "type[Model]":
    """The class that "module:Class" names. This runs code, so a reference must come from the user alone."""
    try:
        return checked_class(load(reference))
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        # The folder is left out, because the reason is stored with results that others read.
        raise LoadError(f"Cannot load the model {reference.rpartition('/')[2]}. {cause}") from error


def checked_class(cls: Class) -> Class:
    from mortality.model_api.base import Model

    if not isinstance(cls, type) or not issubclass(cls, Model):
        raise InputError(f"A model is a subclass of mortality.models.PopulationModel or Model; got {cls!r}.")
    if annotated := sorted({"name", "scope"} & set(cls.__pydantic_fields__)):
        raise InputError(
            f"In {cls.__name__}, {annotated[0]} has an annotation, which makes it an option. Remove it."
        )
    name = getattr(cls, "name", None)
    if not isinstance(name, str) or not name.strip() or name == "all" or set(name) & set(",:"):
        raise InputError(
            f'{cls.__name__} needs a name without a comma or colon, as in name = "{cls.__name__.lower()}".'
        )
    if name in REGISTRY and cls is not model_class(name):
        raise InputError(
            f"{cls.__name__} has the name {name}, which is that of a built-in model. Give it its own."
        )
    if getattr(cls, "scope", None) not in ("population", "country", "region", "all"):
        raise InputError(
            f'{cls.__name__} needs a scope: "country", "region" or "all"; or derive it from PopulationModel.'
        )
    return cls


def checked_options(model: "Model") -> "Model":
    """Refuse options that cannot be written as JSON: they are stored with the results, and are in the cache key."""
    for option in type(model).model_fields:
        try:
            model.model_dump_json(include={option})
        except ValueError:
            raise LoadError(
                f"The option {option} of {model.name} cannot be stored. Use numbers, text and tuples."
            ) from None
    return model


def model(name: str, /, **options: Any) -> "Model":
    """Create a model by its name, ready to `fit`.

    `help(mortality.model(name))` gives the model's equation, options and source. The built-in models are:

    - Recommended: blend, which combines credibility (a multi-population state-space model) with deep6.
    - Portfolios: relational.
    - Lee-Carter and its variants: lc_svd, lc_poisson, lc_gaussian, lc_backprop, lc_tppca, lc_rotated.
    - Other models of one population: naive, fdm, kpca, autoencoder.
    - Age-period-cohort and old-age models: apc, rh, cbd, m7, plat, apci.
    - Multi-population models: li_lee, product_ratio, acf, acf_region, acf_tppca, acf_backprop, cae, cae_tppca,
      cae_backprop.
    - Machine learning on all populations: deep1, deep2, deep3, deep4, deep5, deep6, forest.

    Parameters
    ----------
    name : str
        The name of a built-in, installed or registered model.
    **options
        The model's options.

    Returns
    -------
    mortality.models.Model
        The model, with its options as attributes.

    Raises
    ------
    InputError
        If the name or an option is unknown, or an option's value is invalid.

    Examples
    --------
    >>> import mortality as mt
    >>> lee_carter = mt.model("lc_svd", factors=2)
    >>> fit = lee_carter.fit(mt.simulated_world(2))
    >>> sorted(fit.parameters)
    ['ax', 'bx', 'kt']
    """
    return build(model_class(name), options)


def build(cls: "type[Model]", options: Mapping[str, Any]) -> "Model":
    from pydantic import ValidationError

    for option in options:
        if option not in cls.model_fields:
            raise unknown(f"{cls.name} option", option, cls.model_fields)
    try:
        return cls(**options)
    except ValidationError as error:
        first = error.errors()[0]
        where = f"option {first['loc'][0]} = {first['input']!r}: " if first["loc"] else ""
        raise InputError(f"Model {cls.name}: {where}{validation_message(first)}.") from None
