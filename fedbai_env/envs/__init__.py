"""One simulator, its Gymnasium, vector and PettingZoo faces, and learned policies.

Rewards are drawn here and nowhere else.
"""
