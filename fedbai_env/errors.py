"""The exceptions that the package raises on purpose."""

from gymnasium.error import ResetNeeded


class InputError(ValueError):
    """An argument or a file is unusable. The message names the cause and the remedy."""


class IllegalActionError(InputError):
    """An action, round or answer breaks the rules of the environment."""


class EpisodeOverError(ResetNeeded, RuntimeError):
    """The environment was stepped before ``reset`` or after the episode's end."""


class AgentError(RuntimeError):
    """An agent crashed or broke the rules. The message has the trial, seed and traceback."""
