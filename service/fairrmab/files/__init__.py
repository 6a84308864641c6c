"""CSV and workbooks as people save them: read kindly, refused where ambiguous, and written with no formula."""
