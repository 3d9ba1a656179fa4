"""The finding that an iterative fit stopped before it converged."""

from mortality.messages.finding import Finding


def not_converged(algorithm: str, steps: int, unit: str = "iterations") -> Finding:
    return Finding.warning(
        "not_converged",
        "The fit did not converge, so its parameters may be off.",
        detail=f"{algorithm} stopped after {steps} {unit}",
    )
