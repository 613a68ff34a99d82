"""One simulator, and its Gymnasium, vector and PettingZoo faces."""
