"""The steps plan, evaluate and decide, as plain functions of plain values."""

from ._columns import Target, evaluate_columns
from ._decide import Decision, combine, decide
from ._evaluate import build_grams, evaluate
from ._plan import Plan, bind_kernels, follow_up, make_plan
from ._specification import Hypothesis, Learned, Question, Specification

__all__ = [
    "Decision",
    "Hypothesis",
    "Learned",
    "Plan",
    "Question",
    "Specification",
    "Target",
    "bind_kernels",
    "build_grams",
    "combine",
    "decide",
    "evaluate",
    "evaluate_columns",
    "follow_up",
    "make_plan",
]
