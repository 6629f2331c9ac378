"""Logons to incidents, on DataFrames, with no store. `Detector` is the way in.

    logons -> sessions -> evidence -> weights -> shortlist -> suspects -> groups -> incidents

Nothing is imported here, so that an executor loads only the modules that its task names.
"""
