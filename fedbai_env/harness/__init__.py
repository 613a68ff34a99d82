"""Running trials, and their results and verdicts.

It loads agents, spreads trials over processes and counts errors, all on one given instance.
"""
