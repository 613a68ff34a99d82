"""Grids of runs that are stored trial by trial, and resume."""
