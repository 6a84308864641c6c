"""CSV as people save it: read kindly, refused where ambiguous, and written so that no cell is a formula."""
