"""The path at which the manual offers the least-squares engine."""

from jaxcredit.fitting.engine.solver import AbstractProblem, Solution, solve

__all__ = ["AbstractProblem", "Solution", "solve"]
