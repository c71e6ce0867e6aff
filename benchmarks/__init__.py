"""Benchmarks: each is one command that prints Markdown tables."""
