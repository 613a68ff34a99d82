"""Grids of runs, the store that lets them resume, suites and ranking.

Everything that keeps trials on disk belongs here.
"""
