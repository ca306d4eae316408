"""Experiments and benchmarks. They use only what jaxomni makes public."""
