"""Runs any model: one loop over periods, and one driver over chunks and devices."""
