"""Plots of a policy and its evidence, and the page that holds them. Each plot function gives a list of figures."""

from dust_ros.report.evidence import plot_coverage, plot_predictions, plot_recording, plot_residuals, plot_terms
from dust_ros.report.page import write_report
from dust_ros.report.plan import plot_ellipses, plot_plan
from dust_ros.report.tracking_plots import plot_load_response, plot_step_response

__all__ = [
    "plot_coverage",
    "plot_ellipses",
    "plot_load_response",
    "plot_plan",
    "plot_predictions",
    "plot_recording",
    "plot_residuals",
    "plot_step_response",
    "plot_terms",
    "write_report",
]
