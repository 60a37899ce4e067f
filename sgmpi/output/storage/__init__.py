"""The result file: its layout, its paths and its lock, and how ranks write it."""
