"""Fits of rates and frequencies to signals. These modules take arrays and return arrays."""
