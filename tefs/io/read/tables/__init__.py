"""Text tables, workbooks and Parquet: cells of text become dated fields. Start at `fields`."""
