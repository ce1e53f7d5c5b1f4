"""RollingAD: its decision rules, and the choice among them."""

from .policy import RollingAD as RollingAD
