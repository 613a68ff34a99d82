"""Instances, the catalogue, and readers of users' tables."""
