"""Every model by name. A model's module is imported only when the model is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mortality.errors import InputError, unknown

if TYPE_CHECKING:
    from mortality.models.base import Model

REGISTRY = {
    "naive": "mortality.models.naive:Naive",
    "lc_svd": "mortality.models.lc_svd:LeeCarterSVD",
    "lc_poisson": "mortality.models.apc.family:LeeCarterPoisson",
    "lc_gaussian": "mortality.models.apc.family:LeeCarterGaussian",
    "lc_backprop": "mortality.models.networks.backprop:LeeCarterBackprop",
    "lc_tppca": "mortality.models.lc_tppca:LeeCarterTPPCA",
    "kpca": "mortality.models.kpca:KernelPCA",
    "autoencoder": "mortality.models.autoencoder.model:Autoencoder",
    "apc": "mortality.models.apc.family:APC",
    "rh": "mortality.models.apc.family:RenshawHaberman",
    "cbd": "mortality.models.apc.family:CBD",
    "m7": "mortality.models.apc.family:M7",
    "plat": "mortality.models.apc.family:Plat",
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
PANDEMIC_YEARS = (2020, 2021, 2022)


def model_class(name: str) -> "type[Model]":
    if name not in REGISTRY:
        raise unknown("model", name, REGISTRY)
    module, _, attribute = REGISTRY[name].partition(":")
    return getattr(import_module(module), attribute)


def model(name: str, /, **options: Any) -> "Model":
    """The model of that name with those options, ready to `fit`. `mortality models` lists them all."""
    from pydantic import ValidationError

    cls = model_class(name)
    for option in options:
        if option not in cls.model_fields:
            raise unknown(f"{name} option", option, cls.model_fields)
    try:
        return cls(**options)
    except ValidationError as error:
        problem = error.errors()[0]
        where = f"option {problem['loc'][0]} = {problem['input']!r}: " if problem["loc"] else ""
        raise InputError(f"Model {name}: {where}{problem['msg'].removeprefix('Value error, ')}.") from None
