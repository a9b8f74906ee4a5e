"""The kernel is compiled in variants from one source. The loader sets these before it imports the kernel."""

ANY_STATOR = True
"""False leaves out all that a V without back steps has no use for, which makes its steps a tenth faster."""
FILMING = False
"""True puts a camera in place of the logs and the sums."""
