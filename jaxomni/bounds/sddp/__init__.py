"""The lower bound by cutting planes (stochastic dual dynamic programming)."""
