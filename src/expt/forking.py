"""JAX's threads do not survive a fork, so a child that computes with it would wait for them for ever."""

import os
import sys

_jax_has_run = False
_is_stranded = False  # this is the child of a process that had run JAX


def _before_fork() -> None:
    global _jax_has_run
    # JAX has no public way to ask. Should this one go, to have imported it counts as having run it.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _jax_has_run = _is_stranded or getattr(bridge, "backends_are_initialized", lambda: "jax" in sys.modules)()


def _in_child() -> None:
    global _is_stranded
    _is_stranded = _jax_has_run


def refuse_if_forked() -> None:
    if _is_stranded:
        raise RuntimeError(
            "this process was forked from one that had already run JAX, which cannot work after a fork; start the "
            'workers with spawn, as in multiprocessing.get_context("spawn").Pool() or '
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
