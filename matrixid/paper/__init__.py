"""The experiments of Hinze and Quyen (2016), run by the product's own driver."""

from matrixid.paper.comparison import inclusions_problem
from matrixid.paper.conditions import check_conditions
from matrixid.paper.examples import inclusions
from matrixid.paper.reproduction import reproduce

__all__ = ["check_conditions", "inclusions", "inclusions_problem", "reproduce"]
