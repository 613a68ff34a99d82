"""Hand-ins, their processes, and marks.

A student's code runs only in a process of its own, never in the grader's.
"""
