"""Benchmarks and studies. They run from a checkout, and are no part of the package."""
