"""Runnable recipes for research on rules."""
