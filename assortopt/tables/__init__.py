"""One reader for all tables: CSV, TSV, xlsx, Parquet and DataFrames, as people save them."""
