"""The stochastic program: three methods, the rule that chooses among them, and the check of their answers."""
