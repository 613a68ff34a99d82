"""What a problem is: ``Instance``, its cells and its saved form.

Nothing here knows where an instance comes from, or how hard it is.
"""
