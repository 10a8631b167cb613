"""Threads, warnings, pickling, optional imports and the writing of files."""
