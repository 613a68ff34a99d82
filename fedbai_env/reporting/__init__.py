"""Everything that a person looks at: text tables, figures and pages.

It computes nothing that a verdict depends on, and it keeps users' text as text.
"""
