"""Spark as the rest of the package needs it: the session, Delta's jars, lineage and scratch space."""
