"""The fit gate: does a valid model describe this subject well enough?"""

from dataclasses import dataclass

from sem_core.estimate.fitted import Finding, Fit


@dataclass(frozen=True)
class Verdict:
    """The cut-offs that one valid fit was held to, and those that it exceeded."""

    srmr_cutoff: float
    rmsea_cutoff: float
    failures: tuple[Finding, ...]


def fixed_gate(fit: Fit, srmr: float, rmsea: float) -> Verdict:
    """Hold a fit to given cut-offs. A model without degrees of freedom cannot fail them."""
    failures = tuple(
        Finding(f"{name.upper()} {fit.indices[name]:.3f} is above the cut-off {limit:.3g}.", name)
        for name, limit in (("srmr", srmr), ("rmsea", rmsea))
        if fit.indices[name] > limit
    )
    return Verdict(srmr, rmsea, failures)
