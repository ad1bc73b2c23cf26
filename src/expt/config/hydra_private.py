"""All that we take from Hydra's private modules. tests/test_private_names.py checks what each does.

Its public API composes only through one global instance, and sweeps only from within `hydra.main`.
"""

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import create_config_search_path

__all__ = ["BasicSweeper", "Callbacks", "ConfigLoaderImpl", "create_config_search_path"]
