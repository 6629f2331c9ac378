"""Where results go: the tables of incidents, findings for a SIEM, and exported files."""
