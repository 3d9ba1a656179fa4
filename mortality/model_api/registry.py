"""Every model by name. A model's module is imported only when the model is asked for."""

from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, TypeVar

from mortality.errors import InputError, unknown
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
    """Make a model class known by its `name` in this process. It returns the class, so it can decorate one.

    A later class replaces an earlier one of the same name, as when a notebook's cell is run again.
    """
    _registered[checked_class(cls).name] = cls
    return cls


def names() -> list[str]:
    """Ours, then those that packages offer, then those registered."""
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
        # Without the folder, as the reason is stored and gets mailed.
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
        raise InputError(f"{cls.__name__} has the name {name}, which is one of ours. Give it its own.")
    if getattr(cls, "scope", None) not in ("population", "country", "region", "all"):
        raise InputError(
            f'{cls.__name__} needs a scope: "country", "region" or "all"; or derive it from PopulationModel.'
        )
    return cls


def checked_options(model: "Model") -> "Model":
    """Options are stored with the results, and key the cache."""
    for option in type(model).model_fields:
        try:
            model.model_dump_json(include={option})
        except ValueError:
            raise LoadError(
                f"The option {option} of {model.name} cannot be stored. Use numbers, text and tuples."
            ) from None
    return model


def model(name: str, /, **options: Any) -> "Model":
    """The model of that name with those options, ready to `fit`. `mortality models` lists them all."""
    return build(model_class(name), options)


def build(cls: "type[Model]", options: Mapping[str, Any]) -> "Model":
    from pydantic import ValidationError

    for option in options:
        if option not in cls.model_fields:
            raise unknown(f"{cls.name} option", option, cls.model_fields)
    try:
        return cls(**options)
    except ValidationError as error:
        problem = error.errors()[0]
        where = f"option {problem['loc'][0]} = {problem['input']!r}: " if problem["loc"] else ""
        raise InputError(
            f"Model {cls.name}: {where}{problem['msg'].removeprefix('Value error, ')}."
        ) from None
