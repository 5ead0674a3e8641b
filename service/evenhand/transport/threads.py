"""Another name for `evenhand.transport.numerics.single_threaded`."""

from evenhand.transport.numerics import single_threaded

__all__ = ["single_threaded"]
