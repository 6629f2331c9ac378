"""Bytes to records: finding files, unpacking and decoding them, and parsing their containers."""
