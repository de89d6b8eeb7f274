"""The report: static pages with inline charts, no script and no request."""

from tefs.results.report.pages import write_report

__all__ = ["write_report"]
