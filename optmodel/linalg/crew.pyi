# Only other kernels call it, through crew.pxd.
