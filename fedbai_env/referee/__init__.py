"""The block test, its bets, its evidence and its rounding.

It takes sums of rewards, and knows nothing of observations, agents or simulators.
"""
