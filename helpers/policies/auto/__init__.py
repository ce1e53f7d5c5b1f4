"""AutoAD: its candidates, their comparison, and the work that these may take."""

from .policy import AutoAD as AutoAD
