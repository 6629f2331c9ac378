"""An analyst's next questions. They read a few rows of a store, and on this machine need no Spark."""
