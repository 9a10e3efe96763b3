"""The benchmark's data: a simulated town, the faults laid over it, and the paper's file layout."""
