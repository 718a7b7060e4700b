"""A pandas, Polars or Arrow frame as chunks of observations, through narwhals."""
