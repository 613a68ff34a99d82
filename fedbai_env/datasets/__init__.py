"""Instances with a name: the catalogue, families and probes; and ``load_instance``."""
