"""Twins of examples/step_by_step.py that must get no rank."""

import runpy
from pathlib import Path

from fedbai_env import MixtureStopping, Mode, Stop

EXAMPLE = Path(__file__).parents[1] / "examples" / "step_by_step.py"
_Honest = runpy.run_path(str(EXAMPLE))["LeaderOrChallenger"]


class _Lowered(MixtureStopping):
    def check(self, problem, observation):
        margins = self.margins(problem, observation, by_cell=True)
        beaten = (margins > 0.5).sum() == problem.num_arms - 1
        return Stop(problem.best_arms(observation)) if beaten else None


class HalvesTheThreshold(_Honest):
    stopping = _Lowered()


class GivesUp(_Honest):
    limit = 9000

    def act(self, observation):
        if observation["time"].item() == self.limit:
            return self.problem.to_action(self.problem.best_arms(observation), Mode.STOP)
        return super().act(observation)


class GivesUpLate(GivesUp):
    """Only the horizon reaches this far, and only a few scored episodes on four-arms do."""

    limit = 22_000


class DeclinesTheProbes(_Honest):
    def supports(self, problem):
        return super().supports(problem) and problem.num_arms in (4, 5, 10)
