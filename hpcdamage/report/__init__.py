"""Figures, the HTML report and terminal tables. They read results and compute nothing."""
