"""The version of expt, and where its files are."""

from pathlib import Path

VERSION = "0.3.0.dev0"
PACKAGE = Path(__file__).parent
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parents[1] / "conf"  # installed, or in a checkout
