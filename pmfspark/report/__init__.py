"""Small pandas tables to figures, and to one HTML page."""

from pmfspark.report.charts import charts
from pmfspark.report.page import page
from pmfspark.report.inputs import Tables

__all__ = ["Tables", "charts", "page"]
