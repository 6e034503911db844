"""The keys that say how each subject's fit is judged."""

from sem_core.study.settings.base import Positive, Section


class FixedCutoffs(Section):
    srmr: Positive
    rmsea: Positive


class Gates(Section):
    cutoffs: FixedCutoffs = FixedCutoffs(srmr=0.05, rmsea=0.05)
