"""`report.html`: a run at a glance, in one page that needs no network."""

from coop_loc.files.report.page import write_report

__all__ = ["write_report"]
