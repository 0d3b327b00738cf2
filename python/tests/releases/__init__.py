"""Files that each release wrote, in a folder named by its version, and the code that records them."""
