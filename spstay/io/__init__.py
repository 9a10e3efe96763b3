"""Files and frames in, clean fixes out; and tables back out to files."""
