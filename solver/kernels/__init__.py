"""The tools for compiled kernels. They are imported only when a run or M_N needs them."""
