"""The kernel is compiled twice from one source. The loader sets this before it imports the kernel."""

ANY_STATOR = True
"""False leaves out all that a V without back steps has no use for, which makes its steps a tenth faster."""
