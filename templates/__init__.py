"""The examples that `ukiyo new` writes, one folder each."""
