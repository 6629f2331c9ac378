"""Small pandas tables to figures, and to one HTML page."""

from pmfspark.report.charts import charts
from pmfspark.report.inputs import Tables
from pmfspark.report.page import page

__all__ = ["Tables", "charts", "page"]
