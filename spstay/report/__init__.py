"""Pages for people: the benchmark's report, its tables for papers, and the map."""
