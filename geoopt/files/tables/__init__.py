"""One reader for every table: text in any usual encoding and dialect, GSLIB, Excel and Parquet."""
