"""Solution 4: Block-TS with longer rounds, which saves more in rounds than it costs in steps."""

from fedbai_agents import BlockTS


class Contender(BlockTS):
    def __init__(self):
        super().__init__(lam=0.1)
