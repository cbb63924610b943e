"""Users' text files and workbooks as columns of cells, and CSV that spreadsheets open safely."""
