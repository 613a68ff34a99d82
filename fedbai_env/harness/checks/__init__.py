"""Hunting for the instance on which an agent is not δ-PAC."""
