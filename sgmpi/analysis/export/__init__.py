"""Writing a result for other programs, as tables or as an openPMD series."""
