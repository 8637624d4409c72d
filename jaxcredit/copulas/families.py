"""The copulas by the names that files and the command line use."""

from collections.abc import Callable
from typing import Literal

from jaxcredit.copulas.base import AbstractCopula
from jaxcredit.copulas.fgm import FGM
from jaxcredit.copulas.gaussian import Gaussian
from jaxcredit.copulas.gumbel import Gumbel
from jaxcredit.copulas.student import StudentT

CopulaName = Literal["fgm", "gaussian", "student_t", "gumbel"]

FAMILIES: dict[str, Callable[..., AbstractCopula]] = {
    family.name: family for family in (FGM, Gaussian, StudentT, Gumbel)
}
