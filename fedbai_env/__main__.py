"""``python -m fedbai_env`` is the ``fedbai`` command."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="fedbai")
