"""The compiled part of the solver. It is imported only when a run or M_N needs it."""
