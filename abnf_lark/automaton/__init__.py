"""Recognition with no tree: verdicts, error positions, the ends of matches. It imports no Lark."""
