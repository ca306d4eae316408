"""The JAX path: one period as a pure function, samplers, and Monte Carlo."""
