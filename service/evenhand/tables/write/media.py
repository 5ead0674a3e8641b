"""The formats that a table can be written in."""

CSV = "text/csv"
TSV = "text/tab-separated-values"
JSON = "application/json"
JSON_LINES = "application/x-ndjson"
PARQUET = "application/vnd.apache.parquet"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

SUFFIXES = {
    CSV: "csv",
    TSV: "tsv",
    JSON: "json",
    JSON_LINES: "jsonl",
    PARQUET: "parquet",
    XLSX: "xlsx",
}
OTHER_NAMES = {
    "application/jsonl": JSON_LINES,
    "application/jsonlines": JSON_LINES,
    "application/parquet": PARQUET,
    "application/x-parquet": PARQUET,
    "text/*": CSV,
    "text/plain": CSV,
}
