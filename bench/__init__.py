"""Compares laneway with stock builds of real programs; docs/benchmarks.md gives the method."""
