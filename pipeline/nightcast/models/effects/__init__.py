"""How regressors and the calendar scale each series: one regression, with a pooled prior."""

from nightcast.models.effects.pooling import Priors, pooled_priors
from nightcast.models.effects.regression import Effects, Term, regress

__all__ = ["Effects", "Priors", "Term", "pooled_priors", "regress"]
