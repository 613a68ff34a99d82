"""From a name, a file or a notebook to an agent, and explaining its crashes."""
