"""The report: web pages that work from their own folder, with no network, and files for a paper."""

from tefs.report.pages import write_report
from tefs.report.paper import write_for_paper

__all__ = ["write_for_paper", "write_report"]
