"""A proven agent. Run it with: fedbai run --agent examples/refereed_agent.py"""

from fedbai_env import RefereedAgent


class Even(RefereedAgent):
    def propose(self, observation, evidence):
        # Pull the arms that are still in doubt evenly, for a quarter of the time so far.
        return evidence.live, observation["time"].item() // 4
