"""How regressors and the calendar scale each series: one regression, with a pooled prior."""

from nightcast.models.effects.kernels import USUAL
from nightcast.models.effects.pooling import Priors, pooled_priors
from nightcast.models.effects.regression import Effects, Term, regress

__all__ = ["USUAL", "Effects", "Priors", "Term", "pooled_priors", "regress"]
