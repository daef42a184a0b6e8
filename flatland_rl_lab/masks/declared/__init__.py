"""The masks under which trains declare routes that reserve nothing: ``free`` and ``interlocked``."""
