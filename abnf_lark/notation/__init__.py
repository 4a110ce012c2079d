"""The printers of Lark, regular expressions, GBNF, ABNF and RBNF. Each owns its escaping."""
