from mortality.model_api.registry import DEFAULT_MODELS, REGISTRY
from mortality.report.colours import pens


def test_every_model_has_its_own_colour_whatever_else_is_in_the_run():
    everyone = pens(["mine", *REGISTRY, "yours"])
    assert len({pen.colour for pen in everyone.values()}) == len(everyone)
    assert all(pens([name])[name] == everyone[name] for name in REGISTRY)
    assert {everyone[name].dash for name in DEFAULT_MODELS} == {"solid"}
