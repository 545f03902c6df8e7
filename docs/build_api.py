"""Builds the API reference from the docstrings, with pdoc, in the folder that the command line names."""

import sys
import warnings
from pathlib import Path

import pdoc

import dust_ros

# The package loads its names on first use, while pdoc looks only at those that a module already holds.
vars(dust_ros).update({name: getattr(dust_ros, name) for name in dust_ros.__all__})

warnings.filterwarnings("error", category=UserWarning)  # that is how pdoc says that it has left a name out
pdoc.render.configure(docformat="google", show_source=False, footer_text=f"dust_ros {dust_ros.__version__}")
pdoc.pdoc("dust_ros", "dust_ros.report", "dust_ros.paper", output_directory=Path(sys.argv[1]))
