"""Where instances come from: the catalogue, families, probes and users' tables.

Everything that reads a name, a file or a frame and returns an instance belongs here.
"""
