"""`pmfspark evaluate` for spark-submit, with the same arguments. See docs/clusters.md."""

import sys

from pmfspark.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
