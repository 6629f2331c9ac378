"""`pmfspark retrain` for spark-submit, with the same arguments. See docs/clusters.md."""

import sys

from pmfspark.cli import main

if __name__ == "__main__":
    main(["retrain", *sys.argv[1:]])
