"""Running trials, and their results and verdicts, all on one given instance."""
