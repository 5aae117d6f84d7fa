"""Frozen descriptions of a problem: the body, the experiments on it, and how to identify Q."""

from matrixid.problem.boundary import Boundary
from matrixid.problem.equation import Equation, Parameter
from matrixid.problem.experiment import Experiment, Well
from matrixid.problem.groups import Group
from matrixid.problem.problem import Problem
from matrixid.problem.readings import Readings
from matrixid.problem.settings import Coefficient, Data, Measured, Penalty, Solver, StepSequence
from matrixid.problem.values import Field, Formula, Series, Tensor, Value

__all__ = [
    "Boundary",
    "Coefficient",
    "Data",
    "Equation",
    "Experiment",
    "Field",
    "Formula",
    "Group",
    "Measured",
    "Parameter",
    "Penalty",
    "Problem",
    "Readings",
    "Series",
    "Solver",
    "StepSequence",
    "Tensor",
    "Value",
    "Well",
]
