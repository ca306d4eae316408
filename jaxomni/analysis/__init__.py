"""Sensitivities, sweeps, comparisons and the overview."""
