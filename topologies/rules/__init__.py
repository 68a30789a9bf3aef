"""The rules that turn a reader's RawGraph into a Graph. They are the same for every source."""
