"""Pages for people: the auditor's report, and the console."""
