"""A stored run as Excel, CSV, Parquet or netCDF. docs/export.md describes the tables."""

from mortality.export.files import FORMATS, export
from mortality.export.tables import TABLES

__all__ = ["FORMATS", "TABLES", "export"]
