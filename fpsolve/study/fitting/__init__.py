"""Fits to a table of trials.

| Step | Files |
| --- | --- |
| Read the table | `design` names its `columns`; `coding` reads responses; `trials` groups them |
| Score a model | `calls` calls it and `scores` reads its answer; `likelihood` is the public form |
| Search | `fit` makes a `box` and an `objective`, with its `regressors`, for `search` |
| Answer | `report` makes the `record` in a `result`, or in each of some `groups` |
| Use it | `predictions`, `plots`, `curves`, `compare`, `storage` and `load` |
"""
