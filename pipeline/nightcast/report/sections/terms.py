"""What each measure means, for the card in which it stands."""

from nightcast.report.markup import Html, pairs
from nightcast.workflow.overview.comparison import ABC

INSIDE = "Inside an interval"
TERMS = {
    "Off by": "All the misses, up or down, as a share of what really happened. Also called WAPE.",
    "Bias": "Above zero, the forecasts were too high on the whole. Below zero, too low.",
    "Test": "The forecast made again from an earlier date, without seeing what followed.",
    "Published": "What earlier nights really published, against the values that have come since.",
    "By value": "The same, with each unit weighted by its price.",
    "Tests won": "The test dates from which it missed by less than the other did.",
    ABC: "A holds the largest series, with 80% of sales. B has the next 15%, and C the rest.",
    "MASE": "The average miss, over the series' usual change from one season to the next.",
    "RMSSE": "As MASE, but large misses count for more.",
    "sMAPE": "The average miss, in percent of the mean of forecast and actual.",
    "Skill": "The share of the error of repeating the last season that a model removes.",
    INSIDE: "How often the actual fell within it. An 80% interval should hold it 80% of the time.",
    "AICc": "The fit, less a penalty for complexity. Lower is better among models of one kind.",
    "Ljung-Box p": "Under 0.05, the errors still hold a pattern that the model has missed.",
    "Residual variance": "The mean square of the errors one step ahead.",
    "Box-Cox lambda": "The power that the values were raised to. 0 stands for a logarithm.",
}


def explained(*names: str) -> Html:
    return pairs("terms", ((name, TERMS[name]) for name in names))
