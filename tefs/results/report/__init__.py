"""The report: web pages that work from their own folder, with no network."""

from tefs.results.report.pages import write_report

__all__ = ["write_report"]
