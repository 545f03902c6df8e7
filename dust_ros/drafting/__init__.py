"""Drafts a project file from recordings alone."""

from dust_ros.drafting.draft import draft_project

__all__ = ["draft_project"]
