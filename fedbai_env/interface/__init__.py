"""What agent authors use: ``Problem``, the agent classes, stopping rules and the referee.

An agent sees only what is defined here, and never the means.
"""
