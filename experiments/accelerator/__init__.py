"""Compares a device with the CPU, and times it."""
