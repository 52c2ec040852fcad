"""The report's plots. Matplotlib is imported only when one is drawn."""
