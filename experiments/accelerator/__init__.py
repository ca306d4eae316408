"""Holds a device to the CPU, and times it."""
