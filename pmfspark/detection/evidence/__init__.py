"""The kinds of evidence about a session. To add one, write its module and name it in `EVIDENCE`."""

from pmfspark.detection.evidence import co_occurrence, habit, host_model, path, size, source_model

# A story gives their sentences in this order.
EVIDENCE = (
    size.EVIDENCE,
    source_model.EVIDENCE,
    host_model.EVIDENCE,
    habit.EVIDENCE,
    co_occurrence.EVIDENCE,
    path.EVIDENCE,
)
FEATURES = tuple(feature for kind in EVIDENCE for feature in kind.features)
