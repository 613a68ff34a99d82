"""Episodes, verdicts, checks, studies and grading."""
