"""Whole experiments, built on everything below them."""
